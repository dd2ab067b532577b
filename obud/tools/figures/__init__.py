"""Plots as SVG, and the page around them: for a report and for the lab's result alike."""
