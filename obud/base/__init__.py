"""The toolbox. Nothing here knows of beacons, and any folder may use it."""
