"""Providers compete for chains."""
