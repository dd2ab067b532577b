"""The air: sockets, the link's state, and captures."""
