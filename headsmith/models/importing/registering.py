"""From another project's file to a version in the model registry."""

from headsmith.errors import InputError
from headsmith.formats.head_models.reading import read_model, with_uvs
from headsmith.models.choice import HEAD_FILE
from headsmith.models.head.builtin import builtin_head
from headsmith.models.importing.assembly import import_head
from headsmith.models.importing.card import account, model_card
from headsmith.schemas.importing import RECORD_FILE
from headsmith.schemas.registry import CARD, ModelVersion
from headsmith.schemas.results import Progress
from headsmith.store.locations import Location
from headsmith.store.registry import Registry


def import_into(
    registry: Registry,
    source: Location,
    uvs: Location | None = None,
    progress: Progress | None = None,
) -> tuple[ModelVersion, list[str]]:
    """The new version, which is not promoted, and lines that say where its parts come from."""
    progress, builtin = progress or Progress(), builtin_head()
    try:
        foreign = read_model(source, builtin.expression_names, progress)
        foreign = with_uvs(foreign, uvs) if uvs else foreign
        progress.begin("Registering the built-in head", None)
        model, record = import_head(foreign, builtin)
    except InputError as error:
        raise InputError(f"{source}: {error}.") from error
    files = {
        HEAD_FILE: model.to_bytes(),
        CARD: model_card(model, record).encode(),
        RECORD_FILE: record.model_dump_json().encode(),
    }
    version = registry.add("head", files, data={"source": str(source), "format": record.format})
    return version, account(model, record)
