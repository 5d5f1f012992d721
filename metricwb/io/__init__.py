"""Results as saved files and as frames."""
