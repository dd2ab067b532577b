"""Where this vehicle is. A source never repeats a position that may have gone stale."""
