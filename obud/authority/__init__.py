"""The authority: its records, its rules and its service. docs/fleet.md has the operator's view.

`issuer` opens its folder, and `schema` has all that its database holds.
"""
