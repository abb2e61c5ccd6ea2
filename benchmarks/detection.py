"""Accuracy, stability, recall and cost of the face search, and false alarms of the masks.

    python -m benchmarks.detection [SECTION ...]

Settings were chosen on every other person of the London set, starting with the first. The figures
are for the rest, unless `--tuning-half` is given.
"""

import argparse
import io
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter, ImageOps

from benchmarks.support.data import (
    IBUG_TEN,
    LONDON_TEN,
    data_path,
    error_percent,
    london_points,
    tuning_half,
    untuned_half,
)
from benchmarks.support.measuring import parse_sections, timed
from headsmith.formats.photos import Photo, read_photo
from headsmith.models.landmarks.crops import Pyramid, Square, direction
from headsmith.models.landmarks.detectors import FAR_FACES
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.landmarks.masks import glasses_mask, hand_mask, person_mask
from headsmith.models.landmarks.mesh import mesh_at
from headsmith.models.landmarks.topology import IBUG_68
from headsmith.schemas.detection import DetectionSettings, Face

OUR_TEN = [IBUG_68[index] for index in IBUG_TEN]
LONDON_IRIS_RIMS = (slice(2, 10), slice(10, 18))


def faces_in(picture: Image.Image) -> list[Face]:
    return find_faces(Photo(np.asarray(picture.convert("RGB"))))


@cache
def front(person: Path) -> tuple[Image.Image, Face]:
    picture = Image.open(person / "neutral_front.jpg")
    return picture, faces_in(picture)[0]


def plain_landmarks(picture: Image.Image) -> np.ndarray | None:
    """The baseline, as MediaPipe treats a still: one detector pass, then one landmark pass."""
    pyramid = Pyramid(np.asarray(picture.convert("RGB")))
    whole = Square((picture.width - 1) / 2, (picture.height - 1) / 2, max(picture.size))
    for found in FAR_FACES(pyramid.crop(whole, FAR_FACES.size), whole, min_score=0.5):
        mesh = mesh_at(pyramid, Square(*found.centre, found.side, direction(*found.keypoints[:2])))
        return mesh.points if mesh.presence > 0 else None
    return None


def iris_width(face: Face) -> float:
    irises = np.array(face.irises)
    return np.linalg.norm(irises[:, 1] - irises[:, 3], axis=1).mean()


def accuracy(people: list[Path]) -> None:
    marks = list(map(london_points, people))
    truths = [points[LONDON_TEN] for points in marks]
    guesses = {
        "mean position": [np.mean(truths, axis=0)] * len(people),
        "one pass": [plain_landmarks(front(p)[0])[OUR_TEN] for p in people],
        "find_faces": [np.array(front(p)[1].landmarks)[OUR_TEN] for p in people],
    }
    for name, points in guesses.items():
        errors = list(map(error_percent, points, truths))
        print(f"{name:14} mean {np.mean(errors):.2f}%, worst {max(errors):.2f}%")
    widths = np.array([np.mean([np.ptp(m[rim, 0]) for rim in LONDON_IRIS_RIMS]) for m in marks])
    rulers = {
        "from eye distance": np.array([np.linalg.norm(t[0] - t[3]) for t in truths]),
        "find_faces": np.array([iris_width(front(p)[1]) for p in people]),
    }
    for name, ruler in rulers.items():
        ratio = ruler / widths
        print(f"iris width, {name}: ratio {ratio.mean():.3f}, scatter {np.log(ratio).std():.1%}")


def recompressed(picture: Image.Image, quality: int) -> Image.Image:
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality)
    return Image.open(file)


def stability(people: list[Path]) -> None:
    copies: dict[str, Callable[[Image.Image], Image.Image]] = {
        "JPEG 60": lambda picture: recompressed(picture, 60),
        "grey": ImageOps.grayscale,
        "at 37%": lambda picture: picture.resize((500, 500), Image.Resampling.LANCZOS),
        "half as bright": lambda picture: picture.point(lambda value: value // 2),
    }
    for name, change in copies.items():
        rows = []
        for picture, face in map(front, people):
            copy = change(picture)
            scale, again = picture.width / copy.width, faces_in(copy)[0]
            ours = np.array(face.landmarks), np.array(again.landmarks)
            shifts = [
                error_percent((after[OUR_TEN] + 0.5) * scale - 0.5, before[OUR_TEN])
                for before, after in (ours, (plain_landmarks(picture), plain_landmarks(copy)))
            ]
            rows.append([*shifts, 100 * abs(iris_width(again) * scale / iris_width(face) - 1)])
        moved, plain, iris = np.mean(rows, axis=0)
        print(f"{name:15} points move {moved:.2f}% (one pass: {plain:.2f}%), iris {iris:.2f}%")


def dimmed(picture: Image.Image, random: np.random.Generator) -> Image.Image:
    noisy = np.asarray(picture) * 0.1 + random.normal(0, 2, (picture.height, picture.width, 3))
    return Image.fromarray(noisy.clip(0, 255).round().astype(np.uint8))


def backlit(picture: Image.Image) -> Image.Image:
    return picture.point(lambda value: round(255 * (value / 255) ** 2 * min(1, value / 215) ** 6))


def hard_cases(person: Path, scene: Image.Image) -> dict[str, tuple[Image.Image, float]]:
    """Changed copies of one front view, each with the size that its face has."""
    random = np.random.default_rng(int(person.name))
    picture, face = front(person)
    size, (x, y) = face.size_px, np.mean(face.landmarks, axis=0)
    half = picture.reduce(2)

    def pasted(face_px: int, angle: float) -> tuple[Image.Image, float]:
        side = round(picture.width * face_px / size)
        canvas = scene.copy()
        corner = random.integers(0, np.array(scene.size) - side)
        canvas.paste(picture.resize((side, side)).rotate(angle), tuple(corner))
        return canvas, face_px

    def cut(left: float, top: float, right: float, bottom: float) -> tuple[Image.Image, float]:
        box = np.array([x, y, x, y]) + size * np.array([-left, -top, right, bottom])
        return picture.crop(tuple(box)), size

    return {
        "any angle": (half.rotate(random.uniform(0, 360), Image.Resampling.BICUBIC), size / 2),
        "a tenth of the light, noisy": (dimmed(half, random), size / 2),
        "against the light": (backlit(half), size / 2),
        "blurred": (half.filter(ImageFilter.GaussianBlur(5)), size / 2),
        "filling the frame": cut(0.4, 0.42, 0.4, 0.42),
        "cut at the eye's corner": cut(0.28, 1, 1, 1),
        "cut below the lips": cut(1, 1, 1, 0.3),
        "32 px": pasted(32, 0),
        "40 px, any angle": pasted(40, random.uniform(0, 360)),
    }


def recall(people: list[Path]) -> None:
    scene = Image.open(data_path("wild/no_face_aircraft.jpg")).reduce(3)
    counts: dict[str, np.ndarray] = {}
    for person in people:
        for name, (picture, size) in hard_cases(person, scene).items():
            faces = faces_in(picture)
            right = [face for face in faces if abs(face.size_px / size - 1) < 0.15][:1]
            plain = plain_landmarks(picture)
            plain_right = plain is not None and abs(np.ptp(plain, axis=0).max() / size - 1) < 0.15
            row = [len(right), sum(f.reliable for f in right), len(faces) - len(right), plain_right]
            counts[name] = counts.get(name, 0) + np.array(row)
    for name, (found, reliable, other, plain) in counts.items():
        print(f"{name:28} found {found}, reliable {reliable}, wrong {other} (one pass: {plain})")


def views(people: list[Path]) -> None:
    settings = DetectionSettings(min_face_px=100)
    for view in ("front", "3quarter", "profile"):
        paths = [path for person in people for path in sorted(person.glob(f"*_{view}.jpg"))]
        results = [find_faces(read_photo(path), settings) for path in paths]
        found, several = (sum(len(faces) > least for faces in results) for least in (0, 1))
        reliable = sum(faces[0].reliable for faces in results if faces)
        print(f"{view:9} of {len(paths)}: found {found}, reliable {reliable}, twice {several}")


def masks(people: list[Path]) -> None:
    """Nobody in these photos wears glasses or shows a hand, so each find is a false alarm."""
    settings = DetectionSettings(min_face_px=300, crop_pairs=2)
    rows = []
    for person in people:
        for view in ("neutral_front", "smiling_front", "smiling_right_3quarter"):
            photo = read_photo(person / f"{view}.jpg")
            face = find_faces(photo, settings)[0]
            square = Square.around(np.array(face.landmarks), angle=0).scaled(2)
            pixels = np.asarray(Pyramid(photo.pixels).crop(square, 512))
            points = square.to_shares(np.array(face.landmarks)) * 512 - 0.5
            start = time.process_time()
            body, hands, glasses = (
                person_mask(pixels),
                hand_mask(pixels),
                glasses_mask(pixels, points),
            )
            seconds = time.process_time() - start
            on_face = body[tuple(points.round().astype(int).T[::-1])] > 0.5
            rows.append([on_face.mean(), hands.any(), glasses.any(), seconds])
    covered, hands, glasses, seconds = np.transpose(rows)
    print(f"of {len(rows)}: hands {hands.sum():.0f}, glasses {glasses.sum():.0f}")
    print(f"landmarks on the person {covered.mean():.1%}; {1000 * np.median(seconds):.0f} ms")


def wild(people: list[Path]) -> None:
    front(people[0])  # loads the models
    for path in sorted(data_path("wild").iterdir()):
        photo = read_photo(path)
        faces, seconds = timed(find_faces, photo)
        megapixels = photo.pixels.size / 3e6
        print(f"{path.name:22} {megapixels:4.1f} MP  {len(faces)} faces  {seconds:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning-half", action="store_true")
    parser.add_argument("--people", type=int, help="at most so many")
    given, sections = parse_sections(parser, [accuracy, stability, recall, views, masks, wild])
    people = (tuning_half() if given.tuning_half else untuned_half())[: given.people]
    print(f"{len(people)} people")
    for section in sections:
        section(people)


if __name__ == "__main__":
    main()
