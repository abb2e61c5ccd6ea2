"""Settings of `headsmith synth`, a sample's labels, and what a run says of its dataset."""

from typing import Literal

from pydantic import Field, JsonValue

from headsmith.schemas.base import Record, WithExtras
from headsmith.schemas.gan import GeometryMethod
from headsmith.schemas.head import Matrix, Pixel, Vector

MapName = Literal["normals", "depth", "regions", "uv"]
WrinkleMode = Literal["none", "albedo", "displacement", "both"]
TextureSource = Literal["gan", "basis", "plain"]
"""The GAN, the head model's albedo basis, or painted skin for a model that has neither."""

MAX_COUNT, MAX_SEED = 10_000_000, 2**63 - 1
REGIONS = (
    "background",
    "face",
    "nose",
    "lips",
    "brows",
    "eyelids",
    "right_eye",
    "left_eye",
    "mouth",
    "teeth",
    "ears",
    "neck",
    "scalp",
    "hair",
    "body",
    "glasses",
    "occluder",
)
"""A value in `KEY.regions.png` is an index into these."""
FACE_REGIONS = range(REGIONS.index("face"), REGIONS.index("teeth") + 1)


class SampleSettings(WithExtras):
    """With the seed and the models, all that decides what a sample is."""

    EXTRAS = ("traits",)

    size: int = Field(256, ge=32, le=1024)
    """Side of each picture, in pixels."""
    maps: list[MapName] = ["normals", "depth", "regions", "uv"]
    """The label maps that each sample has."""
    views_per_person: int = Field(1, ge=1, le=1000)
    """So many samples in a row show one person, each in another expression, pose and light."""
    texture: Literal["auto", "gan", "basis"] = "auto"
    """`auto` takes the GAN if there is one for the head model, and else the albedo basis."""
    geometry: GeometryMethod = "least_squares"
    """How a texture from the GAN gets its shape."""
    variation: float = Field(0.8, ge=0, le=2)
    """So much of the shape prior's own spread is added to that shape, which lies near the mean."""
    traits: float = Field(0.0, ge=0, le=1.5)
    """The spread of the skull's traits, such as the jaw's and the cheekbones', that are added to
    each shape, in standard deviations. People are otherwise the same under each value."""
    wrinkles: WrinkleMode = "both"
    """Which maps the tension wrinkles change. People, poses and lights are the same under each."""
    pores: bool = True
    """Simulated pores and micro-wrinkles."""
    hair: bool = True
    """Paint scalp hair and stubble, and give the hair volume. Turn it off for textures that have
    hair of their own."""
    learned_expression_share: float = Field(0.3, ge=0, le=1)
    """Of expressions, those that come from the head model's expression PCA, if it has one."""
    yaw_deg: float = Field(22.0, ge=0, le=60)
    """The standard deviation of the head's turn from the camera. Each angle ends at three."""
    pitch_deg: float = Field(9.0, ge=0, le=25)
    """The same for nodding."""
    roll_deg: float = Field(7.0, ge=0, le=60)
    """The same for tilting."""
    glasses_share: float = Field(0.12, ge=0, le=1)
    """Of people, those who wear glasses."""
    occluder_share: float = Field(0.12, ge=0, le=1)
    """Of samples, those with an object between the face and the camera."""
    noise: float = Field(1.0, ge=0, le=10)
    """A factor on the camera's noise and blur."""


class SynthSettings(Record):
    """What `headsmith synth` makes."""

    samples: SampleSettings = SampleSettings()
    backgrounds: str | None = Field(None, min_length=1)
    """A folder of photos to put behind the heads. Without it, backgrounds are procedural."""
    wrinkles_from: str | None = Field(None, min_length=1)
    """A dataset, or the output of `photos --by-person`, whose wrinkle maps are grafted. Without
    it, wrinkles are procedural."""
    shard_size: int = Field(100, ge=1, le=2000)
    """Samples in a shard. A worker holds one shard in memory, and a killed run loses it."""
    gltf: bool = False
    """Also write each person as a rigged head."""


class Camera(Record):
    """As in OpenCV: `K @ (R @ point + t)` is a pixel, for a point of the posed head model."""

    K: Matrix
    R: Matrix
    t: Vector


class Lamp(Record):
    """A distant light that casts shadows."""

    towards: Vector
    """The unit vector to it, in the camera's frame."""
    colour: Vector
    """Linear RGB of a white, matte surface that faces it."""
    softness_mm: float
    """The width of its shadows' edges."""


class Lighting(Record):
    """Lamps, and a glow that goes from one colour above to another below."""

    lamps: list[Lamp]
    sky: Vector
    ground: Vector
    up: Vector
    """In the camera's frame."""


class Sensor(Record):
    """What the camera does to the light."""

    gain: Vector
    """Exposure and white balance."""
    blur_px: float
    vignette: float
    """The share of light that the corners lose."""
    shot_noise: float
    """Its standard deviation at white, in linear light."""
    read_noise: float
    jpeg_quality: int


class SampleLabels(WithExtras):
    """`KEY.json`. Pixel centres are at whole numbers."""

    EXTRAS = ("traits",)

    format_version: Literal[1] = 1
    seed: int
    index: int
    person: int
    """Samples with the same number show the same person."""
    model: str
    size: int
    landmarks_2d: list[Pixel]
    """68 points in iBUG order. They are fixed to the skin, and do not slide along its outline."""
    landmarks_visible: list[bool]
    landmarks_3d: list[Vector]
    """The same points in the camera's frame, in millimetres."""
    dense_2d: list[Pixel]
    """MediaPipe's 468, the 68, the right and the left pupil, and points spread over the rest."""
    dense_visible: list[bool]
    face_box: tuple[float, float, float, float]
    """Left, top, width and height of the 68 points."""
    camera: Camera
    head_angles_deg: Vector
    """Yaw, pitch and roll as the camera sees them."""
    gaze: list[Vector]
    """Unit vectors of the right and the left eye, in the camera's frame."""
    identity: list[float]
    traits: dict[str, float] = {}
    """The skull's, if they were drawn. They are added to the identity's shape."""
    expression: dict[str, float]
    expression_name: str
    eyes: Literal["open", "blink", "wink", "squint"]
    pose: dict[str, Vector]
    """Each joint's rotation vector, in radians."""
    texture: TextureSource
    appearance: dict[str, JsonValue]
    """The drawn values of skin, hair, eyes, glasses and body."""
    inferred_attributes: dict[str, JsonValue] = {}
    """Those of the nearest cluster of the GAN's training people: a guess, and nobody's own."""
    wrinkles: WrinkleMode
    wrinkle_donor: str | None
    light: Lighting
    sensor: Sensor
    background: str
    """A photo's name, or `procedural`."""
    occluders: list[str]


class ShardNotes(Record):
    """What a shard adds to its dataset's card."""

    texture: TextureSource
    remarks: list[str] = []
    tallies: dict[str, dict[str, int]] = {}
    """How many samples have each value of each trait."""


class SynthSummary(Record):
    """What a run of `synth` did, and `dataset.json`."""

    format_version: Literal[1] = 1
    count: int
    seed: int
    settings: SampleSettings
    models: dict[str, str]
    texture: TextureSource
    backgrounds: int
    """How many photos they were drawn from. With none, they are procedural."""
    wrinkle_donors: list[str]
    """The people whose wrinkle maps were grafted. With none, wrinkles are procedural."""
    shards: list[str]
    regions: tuple[str, ...] = REGIONS
    dense_mirror: list[int]
    """Each dense point's partner in a picture that is flipped from left to right."""
    tallies: dict[str, dict[str, int]]
    gltf: bool
    warnings: list[str]
    out: str = Field("", exclude=True)
    rendered: int = Field(0, exclude=True)
    """How many samples this run drew. The others came from the store."""
