"""The colours of a heat map, which its legend shares."""

STOPS = ("#2f6db5", "#41b6a6", "#f2e35c", "#f08a2c", "#c4222b")
"""Evenly spaced from no distance to `FULL_MM`."""
FULL_MM = 1.0
NO_SCAN, NO_SCAN_MM = "#77797d", 3.0
"""Farther than this from the scan, the mesh is the model's guess."""
MASKED = "#7a5fb0"
