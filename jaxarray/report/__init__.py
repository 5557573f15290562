"""Plots, and the HTML page. Users' text is always drawn and written as plain text."""
