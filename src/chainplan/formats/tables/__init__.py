"""Nodes, links, functions and requests from CSV files and workbooks."""
