"""A reader for each format of scan. `headsmith.formats.meshes` chooses among them."""
