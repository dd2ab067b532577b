"""Tools for those who operate a vehicle."""
