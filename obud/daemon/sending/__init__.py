"""Our own beacons: when they leave, and what they carry."""
