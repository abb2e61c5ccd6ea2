"""Finding what a store and its outputs hold of one person, and erasing it."""
