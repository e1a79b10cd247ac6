"""Ticks in, messages out. No I/O and no wall clock: time is an argument."""
