"""The parts of a memory of distances: keys of points, a hash table, its use by threads, and a file."""
