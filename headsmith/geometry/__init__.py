"""Meshes as arrays: topology, alignment, UV mapping and distances."""
