"""Names of the models that ship, importable without torch."""

BUILTIN_HEAD_NAME = "builtin-1"
"""Stored fits and keys name it, so other shapes, UVs, regions or landmarks need a new name."""
