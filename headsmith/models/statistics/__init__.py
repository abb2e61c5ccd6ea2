"""Statistics of shape and colour, learned from registered scans and from photos."""
