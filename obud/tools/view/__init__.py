"""The live map: a client of the control socket that serves one page."""
