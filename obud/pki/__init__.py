"""What an authority and its vehicles share: the formats of their files and of their requests."""
