"""The head model and the built-in head."""
