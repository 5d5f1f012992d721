"""What spares the calls of an expensive metric: a memory of its answers, and estimates of the others."""
