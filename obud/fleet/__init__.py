"""A fleet and its authority's service. docs/fleet.md has the operator's view and the requests.

The vehicle's side is `connection` and `vehicle`, and needs no extra. The service is `server`, which
speaks HTTPS, over `registrar`, which holds the rules.
"""
