"""The engine over files, with no server."""
