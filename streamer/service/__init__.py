"""The live service: its loop, supervision, embedded servers, metrics and health."""
