"""The control socket's messages, for both of its ends. docs/socket.md has their meaning."""
