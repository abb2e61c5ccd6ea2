"""Photos in; rigged, textured heads out."""
