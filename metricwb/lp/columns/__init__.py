"""Column generation, for supports of which few atoms will carry weight."""
