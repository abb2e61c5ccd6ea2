"""FLEX's trained networks: those that are shipped, or the user's. Only loading imports torch."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from headsmith.errors import ModelError
from headsmith.models.weights import frozen, metadata, read_weights
from headsmith.schemas.base import Record
from headsmith.schemas.training import DetectorShape, WrinkleShape
from headsmith.store.locations import Location

if TYPE_CHECKING:
    import torch

    from headsmith.models.flex.detector import PoreDetector
    from headsmith.models.flex.network import WrinkleNetwork

WEIGHTS = "flex.safetensors"
CARD = "model-card.md"
SHIPPED = Path(__file__).with_name("shipped")


class Shapes(Record):
    """Kept in the file, so that weights of any preset load alike."""

    wrinkles: WrinkleShape
    detector: DetectorShape


@dataclass(frozen=True)
class FlexNetworks:
    """Frozen: gradients reach only their inputs."""

    wrinkles: "WrinkleNetwork"
    detector: "PoreDetector"


def weights_hash(source: str | Path | None = None) -> str:
    """The SHA-256 of the weights that `load_networks` would read."""
    return hashlib.sha256(_read(source)[1]).hexdigest()


def load_networks(
    device: "torch.device | str" = "cpu", source: str | Path | None = None
) -> FlexNetworks:
    """`source` is the path or URL of a `flex.safetensors` or its folder. None: the shipped."""
    return networks_from(*_read(source), str(device))


def weights_bytes(shapes: Shapes, states: "dict[str, dict[str, torch.Tensor]]") -> bytes:
    """The file, from the state of each of `FlexNetworks`."""
    import safetensors.torch

    tensors = {f"{name}.{k}": v for name, state in states.items() for k, v in state.items()}
    return safetensors.torch.save(tensors, {"flex": shapes.model_dump_json()})


def shapes_in(data: bytes) -> Shapes:
    return Shapes.model_validate_json(metadata(data, "flex"))


def _read(source: str | Path | None) -> tuple[str, bytes]:
    place = Location.parse(source or SHIPPED)
    if not place.path.endswith(".safetensors") and (place.info() or {}).get("type") != "file":
        place /= WEIGHTS
    data = place.read()
    if data is None:
        raise ModelError(f"There are no FLEX weights at {place}. {_remedy(source is None)}")
    return str(place), data


def _remedy(shipped: bool) -> str:
    other = "Install headsmith again" if shipped else "Unset recovery.weights for the shipped ones"
    return f"{other}, or make some with `headsmith train flex --preset cpu`."


@functools.lru_cache(2)
def networks_from(place: str, data: bytes, device: str = "cpu") -> FlexNetworks:
    import torch

    from headsmith.models.flex.detector import PoreDetector
    from headsmith.models.flex.network import WrinkleNetwork

    def build() -> torch.nn.ModuleDict:
        shapes = shapes_in(data)
        wrinkles, detector = WrinkleNetwork(shapes.wrinkles), PoreDetector(shapes.detector)
        return torch.nn.ModuleDict({"wrinkles": wrinkles, "detector": detector})

    try:
        both = frozen(build, read_weights(data)).to(device)
    except ValueError as error:
        remedy = _remedy(place.startswith(SHIPPED.resolve().as_posix()))
        raise ModelError(f"{place} is damaged, or is not FLEX's weights. {remedy}") from error
    return FlexNetworks(**dict(both.items()))  # type: ignore[arg-type]
