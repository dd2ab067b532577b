"""Joins the control socket to an MQTT broker, in the manner of Vanetza-NAP."""
