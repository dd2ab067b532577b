"""The control socket's messages, for both of its ends. docs/applications.md has their meaning."""
