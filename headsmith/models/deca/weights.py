"""The coarse encoder's file, and the trained encoder. Only loading imports torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from headsmith.errors import ModelError
from headsmith.models.weights import frozen, metadata, read_weights
from headsmith.schemas.base import Record
from headsmith.schemas.deca import EncoderShape
from headsmith.schemas.detection import Face

if TYPE_CHECKING:
    from torch import Tensor

    from headsmith.formats.photos import Photo
    from headsmith.models.deca.codes import Codes
    from headsmith.models.deca.crops import Crops
    from headsmith.models.deca.encoder import CoarseEncoder
    from headsmith.models.head.model import HeadModel

WEIGHTS = "deca.safetensors"
SHIPPED = Path(__file__).with_name("shipped")
BATCH_SIZE = 64
REMEDY = "Make some with `headsmith train deca PHOTOS`, or use `--method fit`."


class Header(Record):
    """Kept in the file, so that weights of any preset load alike."""

    format_version: Literal[1] = 1
    head_model: str
    shape: EncoderShape
    albedo_count: int


@dataclass(frozen=True, eq=False)
class Deca:
    """A trained, frozen coarse encoder."""

    encoder: "CoarseEncoder"
    device: str
    traits_as_identity: "Tensor | None" = None
    """With a trait branch. The codes then hold the traits as the identity that looks like them."""

    def encode(self, photos: "Sequence[Photo]", faces: Sequence[Face]) -> "Codes":
        """A row for each face, on the CPU. Each photo is taken once and then let go."""
        from headsmith.models.deca.crops import Crops

        if not faces or len(photos) != len(faces):
            raise ValueError(
                f"need one face for each photo, but got {len(faces)} for {len(photos)}"
            )
        size = self.encoder.shape.size_px
        crops = [Crops.of(photos[index], face, size) for index, face in enumerate(faces)]
        return self.encode_crops(Crops.joined(crops))

    def traits(self, photo: "Photo", face: Face) -> "Tensor | None":
        """The trait branch's answer, if there is one."""
        if self.traits_as_identity is None:
            return None
        codes = replace(self, traits_as_identity=None).encode([photo], [face])
        return codes.identity[0, self.traits_as_identity.shape[1] :]

    def encode_crops(self, crops: "Crops") -> "Codes":
        import torch

        from headsmith.models.deca.codes import Codes

        parts = (crops[first : first + BATCH_SIZE] for first in range(0, len(crops), BATCH_SIZE))
        with torch.no_grad():
            codes = Codes.joined([self.encoder(part.to(self.device)).to("cpu") for part in parts])
        if self.traits_as_identity is None:
            return codes
        identity, traits = codes.identity.tensor_split([self.traits_as_identity.shape[1]], dim=1)
        return replace(codes, identity=identity + traits @ self.traits_as_identity)


def weights_bytes(encoder: "CoarseEncoder", head_model: str) -> bytes:
    """What was learned is stored in fp16."""
    import safetensors.torch

    learned = {name: value.detach().half() for name, value in encoder.named_parameters()}
    tensors = {k: v.cpu().contiguous() for k, v in (encoder.state_dict() | learned).items()}
    header = Header(head_model=head_model, shape=encoder.shape, albedo_count=encoder.counts[2])
    return safetensors.torch.save(tensors, {"deca": header.model_dump_json()})


def read_header(files: Mapping[str, bytes]) -> Header:
    if WEIGHTS not in files:
        raise ModelError(f"There are no DECA weights. {REMEDY}")
    try:
        return Header.model_validate_json(metadata(files[WEIGHTS], "deca"))
    except ValueError as error:
        raise _damaged() from error


def load_deca(files: Mapping[str, bytes], model: "HeadModel", device: str = "cpu") -> Deca:
    """From a version's files. Raises `ModelError` if they were trained for another head model."""
    from headsmith.models.deca.encoder import CoarseEncoder
    from headsmith.models.deca.traits import as_identity, trained_model

    header = read_header(files)
    if header.head_model != model.name:
        raise ModelError(
            f"DECA's weights were trained for the head model {header.head_model}, and this run "
            f"uses {model.name}. {REMEDY}"
        )
    trained = trained_model(model, header.shape.traits)
    try:
        weights = read_weights(files[WEIGHTS])
        encoder = frozen(lambda: CoarseEncoder(header.shape, trained, header.albedo_count), weights)
    except (ValueError, RuntimeError) as error:
        raise _damaged() from error
    folding = as_identity(model) if header.shape.traits else None
    return Deca(encoder.to(device), device, folding)


def _damaged() -> ModelError:
    return ModelError(f"{WEIGHTS} is damaged, or is from a newer headsmith. {REMEDY}")
