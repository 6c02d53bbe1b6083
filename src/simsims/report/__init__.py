"""Figures, HTML, terminal tables and results.json."""
