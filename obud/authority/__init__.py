"""The authority: its records, its rules and its service. docs/fleet.md has the operator's view.

`issuer` opens its folder. `server` speaks HTTPS, over `registrar`, which holds the rules.
"""
