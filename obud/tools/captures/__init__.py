"""`obud inspect`: reads a capture, decodes its beacons, and tells what links them."""
