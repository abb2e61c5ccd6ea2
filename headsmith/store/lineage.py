"""What was derived from given inputs, and erasing it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from headsmith.schemas.artifacts import Artifact
from headsmith.store.artifacts import Store

POOLED_ROLES = {"background": "backgrounds"}
"""By kind: a role under which later recipes name a whole folder of such inputs by one hash."""


@dataclass(frozen=True)
class Lineage:
    artifacts: list[Artifact]
    """Each comes after that from which it was found to derive."""
    blobs: dict[str, int]
    """The sizes, by hash, of their blobs that no other artifact holds."""


def derived_from(artifacts: Sequence[Artifact], inputs: Collection[str]) -> Lineage:
    """An artifact derives from its parents, and from the content that its recipe names.

    Content that another artifact came to as well, such as a mask that is all white, is nobody's.
    """
    others, found = list(artifacts), dict[str, Artifact]()
    makers = Counter(digest for artifact in artifacts for digest in _made_by(artifact))
    marked, roles = set(inputs), set[str]()

    def derives(artifact: Artifact) -> bool:
        named = artifact.recipe.inputs
        return (
            any(parent in found for parent in artifact.parents)
            or not roles.isdisjoint(named)
            or any(not marked.isdisjoint(hashes) for hashes in named.values())
        )

    while generation := list(filter(derives, others)):
        found |= {artifact.key: artifact for artifact in generation}
        others = [artifact for artifact in others if artifact.key not in found]
        for artifact in generation:
            makers.subtract(made := _made_by(artifact))
            marked.update(digest for digest in made if not makers[digest])
            if role := POOLED_ROLES.get(artifact.recipe.kind):
                roles.add(role)
    blobs = (blob for artifact in found.values() for blob in artifact.blobs.values())
    needed = {blob.sha256 for artifact in others for blob in artifact.blobs.values()}
    own = {blob.sha256: blob.size for blob in blobs if blob.sha256 not in needed}
    return Lineage(list(found.values()), own)


def erase_blobs(store: Store, lineage: Lineage) -> None:
    for artifact in lineage.artifacts:
        for name, blob in artifact.blobs.items():
            if blob.sha256 in lineage.blobs:
                store.place(artifact, name).remove()


def erase_manifests(store: Store, lineage: Lineage) -> None:
    """Descendants first, so that what a killed command leaves can still be traced."""
    for artifact in reversed(lineage.artifacts):
        store.withdraw(artifact.key)


def _made_by(artifact: Artifact) -> set[str]:
    """Its content, but for inputs that it only copied, as a training shard does a CT's anatomy."""
    contents = {artifact.content_hash, *(blob.sha256 for blob in artifact.blobs.values())}
    return contents.difference(*artifact.recipe.inputs.values())
