"""The report on which measure and which forecast to trust."""
