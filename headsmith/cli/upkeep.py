"""`headsmith store gc` and `store forget`."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer
from rich.filesize import decimal

from headsmith.cli.options import (
    ConfigOption,
    StoreOption,
)
from headsmith.cli.store import opened_store
from headsmith.cli.words import counted
from headsmith.errors import HeadsmithError

if TYPE_CHECKING:
    from headsmith.flows.forgetting import Erasure
    from headsmith.store.artifacts import Store

SAFE_GRACE_MINUTES = 20


def gc(
    delete: Annotated[
        bool, typer.Option("--delete/--dry-run", help="Delete it, or only say what would go.")
    ] = False,
    older_than: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            min=0,
            help="Also older artifacts, unless a younger one or a model derives from them.",
        ),
    ] = None,
    grace: Annotated[
        float,
        typer.Option(metavar="MINUTES", min=0, help="Leave what is younger: a flow may need it."),
    ] = 60,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Find files that no artifact needs. It is safe beside running flows."""
    with opened_store(store, config) as (terminal, opened):
        from headsmith.store.collecting import delete_garbage, find_garbage

        max_age_s = None if older_than is None else max(86400 * older_than, 60 * grace)
        garbage = find_garbage(opened, 60 * grace, max_age_s)
        heaps = {
            "unused blob": garbage.blobs,
            "partial file": garbage.partial,
            "note": garbage.notes,
        }
        parts = [counted(len(garbage.expired), "old artifact")] if garbage.expired else []
        parts += [counted(len(heap), noun) for noun, heap in heaps.items() if heap]
        if not parts:
            terminal.say(f"Nothing to collect in {opened.root}.")
        elif delete:
            freed = decimal(delete_garbage(opened, garbage))
            terminal.say(f"Deleted {', '.join(parts)} from {opened.root}: {freed}.")
        else:
            size = decimal(sum(sum(heap.values()) for heap in heaps.values()))
            terminal.say(f"Would delete {', '.join(parts)} from {opened.root}: {size}.")
            terminal.say("This was a dry run. --delete deletes them.")
        if garbage.too_young:
            terminal.say(f"Left {counted(garbage.too_young, 'file')} younger than {grace:g} min.")
        if grace < SAFE_GRACE_MINUTES:
            terminal.say(f"A --grace under {SAFE_GRACE_MINUTES} is safe only while no flow runs.")


def forget(
    person: Annotated[
        list[str],
        typer.Argument(
            metavar="PERSON",
            help="One person's folder or files, even if deleted; a head's folder; or their name.",
        ),
    ],
    out: Annotated[
        list[str] | None,
        typer.Option(
            "--out",
            "--dataset",
            metavar="DIR",
            help="Also search this output or dataset. Those that this store made are known.",
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Erase all that was made from one person's photos, scans and CTs.

    Dataset versions that hold them are withdrawn for good. Trained models that saw them are listed.
    """
    with opened_store(store, config) as (terminal, opened):
        from headsmith.flows.forgetting import erase, trace

        erasure = trace(person, opened, out or ())
        if erasure.is_empty:
            nothing = f"Nothing in {opened.root} or its outputs comes from {', '.join(person)}."
            raise HeadsmithError("\n".join([nothing, *erasure.problems]))
        if not dry_run:
            erase(erasure, opened)
        terminal.say(*_erased(erasure, opened, dry_run), *_remaining(erasure, opened))
        if erasure.problems:
            raise HeadsmithError("\n".join(erasure.problems))


def _erased(erasure: "Erasure", store: "Store", dry_run: bool) -> Iterator[str]:

    erased, withdrew = ("Would erase", "Would withdraw") if dry_run else ("Erased", "Withdrew")
    kinds = Counter(artifact.recipe.kind for artifact in erasure.lineage.artifacts)
    size = decimal(sum(erasure.lineage.blobs.values()))
    yield f"{erased} {counted(kinds.total(), 'artifact')} from {store.root}: {size}."
    if kinds:
        yield "  " + ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    yield from (f"{erased} the logs and checkpoints in {run}" for run in erasure.runs)
    for output in erasure.outputs:
        yield from (f"{erased} {folder}" for folder in output.folders)
        if versions := getattr(output, "versions", None):
            numbers = f"version{'s' * (len(versions) > 1)} {', '.join(map(str, versions))}"
            yield f"{withdrew} {numbers} of {output.output.root}. The next build publishes another."
    if erasure.previews:
        yield f"Erased {counted(erasure.previews, 'preview')} from the Prefect server."


def _remaining(erasure: "Erasure", store: "Store") -> Iterator[str]:
    from headsmith.store.registry import Registry

    registry = Registry(store)
    yield "These models saw them, and are kept:" if erasure.models else "No trained model saw them."
    for model, how in erasure.models:
        use = " (in use)" if registry.current(model.kind) == model.version else ""
        yield f"  {model.kind} {model.version}{use}: {how}"
    yield from (f"Kept, as you have edited or added it: {file}" for file in erasure.left)
    yield from (f"Not searched, as it is not there: {root}" for root in erasure.absent)
    yield "Not searched: your own copies, and the --out of evaluate, label, skin and train."
    if erasure.young_garbage:
        files = counted(erasure.young_garbage, "recent file")
        yield f"Left {files} of unknown origin. In an hour, run `headsmith store gc --delete`."
    if present := [str(own) for own in erasure.subject.places if not own.is_web and own.info()]:
        yield f"Delete {', '.join(present)} yourself, or the next run makes it all again."
