"""From photos to a head's shape, cameras, light and textures."""
