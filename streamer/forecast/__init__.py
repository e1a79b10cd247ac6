"""Forecast models, one a file."""
