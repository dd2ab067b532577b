"""The control socket, through which applications use the daemon."""
