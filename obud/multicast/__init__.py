"""The channel as all programs use it: its sockets, and the ways to send on it unlinked."""
