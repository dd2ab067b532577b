"""The files that a running daemon follows or writes, all off its loop."""
