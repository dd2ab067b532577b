"""A vehicle's side of the fleet: `obud join` and `obud sync`. It needs no extra."""
