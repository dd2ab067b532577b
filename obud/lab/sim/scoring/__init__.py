"""Judges a simulation from outside: by what was sent, and what came of it."""
