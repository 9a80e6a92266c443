"""Presets, comparisons and reproductions."""
