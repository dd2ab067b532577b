"""Turns records into sums, in one pass.

DuckDB parses the lines and keeps the sums. NumPy does what depends on the order of events.
"""
