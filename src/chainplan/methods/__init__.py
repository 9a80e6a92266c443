"""`Engine`, and the online methods that it runs."""
