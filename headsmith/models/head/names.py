"""Names of the models that ship, importable without torch."""

BUILTIN_HEAD_NAME = "builtin-1"
"""Stored fits name it, so any change to its shapes or UVs needs a new name."""
