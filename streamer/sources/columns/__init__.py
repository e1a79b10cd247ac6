"""Turns columns of raw values into times, prices, labels and ids, for files and payloads alike.

Each value is converted by itself, so a result never depends on which rows share a batch.
"""
