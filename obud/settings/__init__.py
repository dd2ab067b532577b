"""Every setting, how it is written, and where it comes from."""
