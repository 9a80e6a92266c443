"""Recombination: HiGHS chooses a route for each of some requests, among routes that the search and the bound found."""
