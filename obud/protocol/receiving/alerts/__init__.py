"""The way of an alert, which only its own signature can accept."""
