"""Benchmarks of real processes. Each figure is measured from outside."""
