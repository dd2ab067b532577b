"""What goes on the air, as docs/protocol.md lays it out."""
