"""Joins the records of several vehicles: who heard whom, how far, and how late."""
