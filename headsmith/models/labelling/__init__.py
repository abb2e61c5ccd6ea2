"""Networks that learn from synthetic faces to label real ones: landmarks and normals."""
