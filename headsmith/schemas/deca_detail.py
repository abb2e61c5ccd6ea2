"""How DECA's detail networks are built and trained."""

from typing import Literal

from pydantic import Field

from headsmith.schemas.base import Record
from headsmith.schemas.training import LoopSettings, Preset


class DetailShape(Record):
    """The size of the detail encoder and decoder."""

    size: int = Field(192, ge=32, le=1024, multiple_of=32)
    """Side of the displacement map, which covers the face's part of the UV square."""
    encoder: Literal["local", "resnet50"] = "local"
    """`local` gives a code for each cell of 8 x 8 texels; `resnet50` one for the whole face."""
    code_size: int = Field(8, ge=1)
    """Numbers in each of those codes."""
    width: int = Field(32, ge=4, multiple_of=4)
    """Channels at a quarter of the map's side."""
    deepest_mm: float = Field(2.0, gt=0)
    """Displacements level off towards this."""


class DetailLosses(Record):
    """Weights of the five terms (Feng et al. 2021, eq. 12). Each term is a mean over the skin."""

    photometric: float = Field(2.0, ge=0)
    knee: float = Field(0.1, ge=0)
    """Smaller photometric errors are squared. With the paper's 0, a fold that lies a little
    elsewhere in each person is not learned."""
    id_mrf: float = Field(1e-4, ge=0)
    symmetry: float = Field(0.002, ge=0)
    """For each millimetre, as is `regularisation`."""
    consistency: float = Field(3.0, ge=0)
    """A factor on the other four, taken again with the code of another photo of the person."""
    regularisation: float = Field(0.001, ge=0)


class DetailTraining(Record):
    """All that decides the detail networks, given the photos and their coarse codes."""

    shape: DetailShape = DetailShape()
    loop: LoopSettings
    """Its batch size counts people."""
    photos_per_person: int = Field(3, ge=2)
    """In a batch."""
    losses: DetailLosses = DetailLosses()
    features: Literal["filters", "resnet18"] = "filters"
    """Of ID-MRF: image derivatives, or a ResNet-18 from the Hugging Face hub."""
    mrf_px: int = Field(64, ge=32)
    """ID-MRF compares all patches of a random square of this side with each other."""
    codes: Literal["optimiser", "encoder"] = "optimiser"
    """What gives each photo's frozen shape, expression, camera and light."""
    max_photos: int = Field(4, ge=1)
    """Of each person, the most frontal are used."""


DETAIL_PRESETS: dict[Preset, DetailTraining] = {
    "tiny": DetailTraining(
        shape=DetailShape(size=64, width=8, code_size=4),
        loop=LoopSettings(steps=20, batch_size=2, learning_rate=0.003),
        photos_per_person=2,
        mrf_px=32,
        codes="encoder",
        max_photos=2,
    ),
    "cpu": DetailTraining(
        loop=LoopSettings(steps=1500, batch_size=2, learning_rate=0.003), photos_per_person=2
    ),
    "paper": DetailTraining(
        shape=DetailShape(size=256, encoder="resnet50", code_size=128, width=64, deepest_mm=10),
        loop=LoopSettings(steps=250_000, batch_size=2, learning_rate=1e-4, schedule="constant"),
        losses=DetailLosses(
            knee=0, id_mrf=0.05, symmetry=0.005, consistency=1, regularisation=0.005
        ),
        features="resnet18",
        mrf_px=256,
        codes="encoder",
        max_photos=64,
    ),
}
