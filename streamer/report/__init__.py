"""Turns stored results into advice: in the terminal, as JSON and as an HTML page."""
