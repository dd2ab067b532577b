"""A vehicle's on-board unit daemon.

The public Python modules are `obud.client` and `obud.research`. Every other module is internal.
"""

__version__ = "0.3.0"
