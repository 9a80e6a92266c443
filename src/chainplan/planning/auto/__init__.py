"""The `auto` method: an anytime search, and a proven bound beside it."""
