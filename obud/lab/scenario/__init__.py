"""`obud lab`: a scenario file, run with real daemons or on virtual time."""
