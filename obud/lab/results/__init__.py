"""What a scenario ends in: a table and plots, as HTML, CSV, SVG and JSON."""
