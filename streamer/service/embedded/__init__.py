"""A broker and a Redis of our own, on loopback, for when none is named."""
