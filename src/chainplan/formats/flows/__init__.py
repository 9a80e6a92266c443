"""Flow records to requests."""
