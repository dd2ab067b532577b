"""`obud check`: why a vehicle hears nobody, and what gives it away."""
