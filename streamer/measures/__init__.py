"""Incremental realized measures."""
