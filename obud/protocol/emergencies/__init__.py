"""Our own emergencies: noticing that one begins, and raising an alert for it."""
