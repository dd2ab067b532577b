"""A vehicle's status at any moment, from a recorded track or from gpsd's fixes."""
