"""Keeps the layers below the beacon from linking a vehicle's pseudonyms."""
