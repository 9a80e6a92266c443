"""The papers' online methods, their baselines, and the searches that they share."""
