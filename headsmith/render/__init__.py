"""Cameras, the rasteriser, shading and texture baking."""
