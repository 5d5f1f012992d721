"""Newton's method on the dual, for many points and a moderate number of atoms."""
