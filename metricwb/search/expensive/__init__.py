"""The search under an expensive metric, which runs on estimates of most distances."""
