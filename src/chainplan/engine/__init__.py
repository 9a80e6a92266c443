"""The scenario as arrays, what is in use, and the compiled search."""
