"""From a folder of `PERSON/photo` to each person's cleaned views (Feng et al. 2021, appendix B)."""

from headsmith.errors import HeadsmithError, InputError
from headsmith.flows.kinds.base import Run
from headsmith.formats.signatures import FORMAT_NAMES
from headsmith.formats.sources import SourceFile, list_photos
from headsmith.schemas.findings import PhotoFindings
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.photos import FindFaces, PhotoRef, View, read_findings

RIVAL_SIZE = 0.7
"""With a second face this large beside the largest, it is not clear whose photo it is."""


def cleaned_views(run: Run, most_photos: int) -> dict[str, list[View]]:
    """Each photo that is left out gets a line in the run's warnings."""
    photos: dict[str, tuple[str, PhotoRef]] = {}
    for person, files in _by_person(run).items():
        count = min(most_photos, len(files))
        for file in (files[place * len(files) // count] for place in range(count)):
            try:
                sha256 = file_hash(file, run.store)
                first = photos.setdefault(sha256, (person, PhotoRef(file, sha256)))[1].file
            except InputError as error:
                run.warnings.append(f"{file.name}: {error}")
                continue
            if first != file:  # a copy could otherwise be both trained on and held out
                run.warnings.append(f"{file.name}: it is a copy of {first.name}")

    # In order of content, so that renaming a photo changes no key.
    owned = [photos[sha256] for sha256 in sorted(photos)]
    steps = [FindFaces(photo, run.settings.detection) for _, photo in owned]
    views: dict[str, list[View]] = {}
    reasons = []
    for (person, photo), found in zip(owned, run.make("Finding faces", steps), strict=True):
        findings = read_findings(run.store, found)
        if reason := unusable(findings):
            reasons.append(f"{photo.file.name}: {reason}")
        else:
            views.setdefault(person, []).append(View(photo, findings.faces[0], found))
    run.warnings.extend(sorted(reasons))
    return views


def unusable(findings: PhotoFindings) -> str | None:
    """Why a photo is not trained on. A reliable face has passed the two-crop check."""
    if findings.rejection or not findings.faces:
        return findings.rejection or "no face was found"
    largest, *others = findings.faces
    if any(other.size_px > RIVAL_SIZE * largest.size_px for other in others):
        return "it shows several people. Crop it to the one"
    return None if largest.reliable else largest.doubt or "the landmarks failed their checks"


def _by_person(run: Run) -> dict[str, list[SourceFile]]:
    assert run.source, "the trainer needs a source"
    listing = list_photos(run.source, lambda folder: folder == run.store.root)
    run.warnings.extend(listing.warnings)
    people: dict[str, list[SourceFile]] = {}
    for file in listing.photos:
        person, slash, _ = file.name.partition("/")
        if slash:
            people.setdefault(person, []).append(file)
        else:
            run.warnings.append(f"{file.name}: it is in no person's folder")
    if not people:
        raise HeadsmithError(
            f"Training needs a folder for each person, with {FORMAT_NAMES} photos in it, "
            f"and {run.source} has none."
        )
    return people
