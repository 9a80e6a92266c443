"""Providers pool their resources."""
