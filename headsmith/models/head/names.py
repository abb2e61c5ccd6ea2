"""Names of the models that ship, importable without torch."""

BUILTIN_GEOMETRY_NAME = "builtin-1"
"""Stored fits and keys name it, so other shapes, UVs, regions or landmarks need a new name."""
BUILTIN_HEAD_NAME = "builtin-2"
"""That geometry with the shipped prior and albedo. Other statistics need a new name too."""
STATISTICS_FILE = "statistics.safetensors"
"""What `train head` learned, by the names of the model's fields."""
