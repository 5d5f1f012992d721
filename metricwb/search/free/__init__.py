"""The search when atoms may lie anywhere in the space."""
