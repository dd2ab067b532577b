"""Our own beacons and alerts: when they leave, and what they carry."""
