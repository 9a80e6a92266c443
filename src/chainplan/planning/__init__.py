"""All requests at once, with bounds."""
