"""Online placement methods, one to a file."""
