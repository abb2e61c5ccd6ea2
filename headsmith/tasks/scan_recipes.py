"""Recipes of the dataset's stages."""

from typing import Any

from headsmith.schemas.artifacts import Kind, Recipe
from headsmith.schemas.base import Record


def stage_recipe(
    kind: Kind,
    settings: Record | dict[str, Any] | None,
    inputs: dict[str, list[str]],
    models: dict[str, str],
) -> Recipe:
    values = settings.model_dump(mode="json") if isinstance(settings, Record) else settings or {}
    return Recipe(kind=kind, version=1, settings=values, inputs=inputs, models=models)
