"""COCO's keypoint format for the 68 landmarks, written in pieces so that memory stays flat."""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from headsmith.formats.shards import sample_key, shard_name

PARTS = (
    # name, number of points, whether they form a ring
    ("jaw", 17, False),
    ("right_brow", 5, False),
    ("left_brow", 5, False),
    ("nose_bridge", 4, False),
    ("nose_base", 5, False),
    ("right_eye", 6, True),
    ("left_eye", 6, True),
    ("outer_lips", 12, True),
    ("inner_lips", 8, True),
)
OUTSIDE, HIDDEN, VISIBLE = 0, 1, 2


def annotation_line(labels: Mapping[str, Any]) -> bytes:
    """From a sample's labels. COCO's own tools count ids from 1."""
    size, number = labels["size"], labels["index"] + 1
    keypoints: list[float] = []
    for (x, y), visible in zip(labels["landmarks_2d"], labels["landmarks_visible"], strict=True):
        inside = min(x, y) >= -0.5 and max(x, y) <= size - 0.5
        keypoints += [x, y, VISIBLE if visible else HIDDEN] if inside else [0, 0, OUTSIDE]
    left, top, width, height = labels["face_box"]
    corners = (left, top, left + width, top + height)
    left, top, right, bottom = (min(max(each, 0), size) for each in corners)
    box = [round(each, 2) for each in (left, top, right - left, bottom - top)]
    annotation = {
        "id": number,
        "image_id": number,
        "category_id": 1,
        "iscrowd": 0,
        "bbox": box,
        "area": round(box[2] * box[3], 2),
        "segmentation": [],
        "num_keypoints": sum(map(bool, keypoints[2::3])),
        "keypoints": keypoints,
    }
    return _text(annotation) + b"\n"


def coco_pieces(count: int, size: int, shard_size: int, lines: Iterable[bytes]) -> Iterator[bytes]:
    """`lines` holds the annotation lines of one shard after another."""
    start = {"info": {"description": "Synthetic faces from headsmith"}, "licenses": []}
    yield _text(start | {"categories": [_category()]})[:-1] + b',"images":[\n'
    for index in range(count):
        image = {"id": index + 1, "file_name": f"{sample_key(index)}.jpg"}
        image |= {"width": size, "height": size, "shard": shard_name(index // shard_size)}
        yield b",\n" * bool(index) + _text(image)
    yield b'\n],"annotations":[\n'
    for number, shard in enumerate(lines):
        yield b",\n" * bool(number) + b",\n".join(shard.splitlines())
    yield b"\n]}\n"


def _category() -> dict[str, Any]:
    names: list[str] = []
    skeleton: list[tuple[int, int]] = []
    for name, count, is_ring in PARTS:
        numbers = [len(names) + 1 + point for point in range(count)]
        skeleton += itertools.pairwise(numbers + numbers[:is_ring])
        names += [f"{name}_{point}" for point in range(count)]
    face = {"id": 1, "name": "face", "supercategory": "person"}
    return face | {"keypoints": names, "skeleton": skeleton}


def _text(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
