"""The small state machines from which a receiver's records are made. Each stands alone."""
