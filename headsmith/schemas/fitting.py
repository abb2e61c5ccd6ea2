"""Settings for fitting a head to photos and for baking its textures."""

from pydantic import Field

from headsmith.schemas.base import Record


class FitSettings(Record):
    """How shape, cameras and light are fitted.

    A `spread` is a standard deviation: the smaller it is, the more that evidence counts.
    """

    landmark_iterations: int = Field(6, ge=1)
    """Steps of the solver on landmarks alone."""
    pixel_iterations: int = Field(3, ge=0)
    """Further steps that add the skin's shading and the outline's edge. 0 leaves them out."""
    calibrated: bool = True
    """Correct the shape for the known errors of fits to turned and smiling faces. Without it, the
    head lies a little closer to the photo's landmarks, and further from the person's shape."""
    identity_spread: float = Field(1.0, gt=0)
    """Of the identity's coefficients. Less keeps heads nearer to the mean."""
    expression_spread: float = Field(1.0, gt=0)
    """A factor on how freely expressions are used."""
    feature_spread_mm: float = Field(1.0, gt=0)
    """Of landmarks on lids, lips and nose, where the photo shows an edge."""
    skin_spread_mm: float = Field(2.5, gt=0)
    """Of the other landmarks, which the network infers from their neighbours."""
    drift_spread_mm: float = Field(1.8, ge=0)
    """Of the error that neighbouring landmarks share."""
    closure_spread_mm: float = Field(0.6, gt=0)
    """Of the gaps between the lids and between the lips."""
    outline_spread_mm: float = Field(5.0, gt=0)
    """Of the landmarks' outline, against the mesh's."""
    edge_spread_mm: float = Field(1.0, gt=0)
    """Of the outline where the photo shows a clear edge."""
    shading_spread: float = Field(0.07, gt=0)
    """Of the logarithm of brightness, for a square centimetre of skin."""
    iris_spread: float = Field(0.05, gt=0)
    """Of the iris as a ruler: people differ by 4%, and the rest is measurement."""
    usual_distance_mm: float = Field(1000.0, gt=0)
    """From camera to face, where the photo has no focal length."""
    distance_spread: float = Field(0.8, gt=0)
    """Of the logarithm of that distance."""
    phone_focal_spread: float = Field(0.35, gt=0)
    """Of the logarithm of the focal length about a phone's, in 4:3 and 16:9 photos without one."""


class TextureSettings(Record):
    """How the albedo is baked."""

    size: int = Field(2048, ge=256, le=8192)
    """Side of the albedo and visibility maps, in pixels."""
    max_views: int = Field(8, ge=1)
    """Of a person's photos, at most this many give the texture: the best, from varied sides."""
    steepest_view_deg: float = Field(72.0, gt=30, le=90)
    """Skin that turns further from the camera than this is too stretched to use."""
    evenness: float = Field(0.6, ge=0, le=1)
    """The share of broad changes in the skin's brightness that is put down to light."""
