"""Losses, tests and rankings."""
