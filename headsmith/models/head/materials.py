"""Which of a head's maps colours which material; importable without torch."""

MATERIAL_MAPS = {"skin": "albedo", "eyes": "eyes", "mouth": "mouth"}
