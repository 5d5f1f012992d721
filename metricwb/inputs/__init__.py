"""Check the arguments of the public functions, and make a Problem of them."""
