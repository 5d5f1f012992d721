"""The moves of atoms from a finite set: sites, or the input points themselves."""
