"""The coarse encoder (Feng et al. 2021, 4.1), which may also be given the detected landmarks.

It then first lays the mean head on them in closed form. The network sees what is left over, and
corrects that camera.
"""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import normalize

from headsmith.geometry.rotations import rotation_from_vector
from headsmith.models.deca.backbones import PooledResNet, SmallBackbone
from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import IRIS_POINTS, POINT_COUNT, Crops
from headsmith.models.head.model import HeadModel
from headsmith.render.shading import white_light
from headsmith.schemas.deca import EncoderShape

USUAL_DISTANCE_MM = 1000.0
USUAL_CROP_MM = 250.0
NOISE_FLOOR_MM = 1.0
"""A principal component of the landmarks that varies by less is not stretched to unit spread."""
LANDMARK_NOISE_MM = 0.4
"""Added in training, so that nothing is read into the detector's last digits."""
DROPOUT = 0.1
LEAK = 0.1
"""In training, an expression keeps this much of its gradient outside 0 to 1."""
POSE_VALUES = 5
CAMERA_SPREADS = (0.1, 0.1, 0.1, 0.02, 0.02, 0.05, 1.0)
"""Of the corrections: turn in radians, shift in sides, and logarithms of scale and distance."""
PIXELS_ALONE = 5.0
"""Without landmarks there is this much more to correct."""
EXPRESSION_SPREAD, LIGHT_SPREAD = 0.3, 0.5


class CoarseEncoder(nn.Module):
    """It carries the prior that it was trained under, and needs nothing else of the head model."""

    mean_points: Tensor
    identity_mean: Tensor
    identity_factor: Tensor
    usual_light: Tensor
    misfit_mean: Tensor
    whitening: Tensor

    def __init__(self, shape: EncoderShape, model: HeadModel, albedo_count: int) -> None:
        super().__init__()
        self.shape = shape
        count = len(model.identity_basis)
        self.counts = (count, len(model.expression_names), albedo_count, 27, len(CAMERA_SPREADS))
        mean_head = model.standardised.template
        irises = model.landmarks["pupils"].on(mean_head).repeat_interleave(IRIS_POINTS, dim=0)
        identity_mean = model.identity_at(mean_head.new_zeros(count))
        buffers = {
            "mean_points": torch.cat([model.landmarks["mediapipe"].on(mean_head), irises]),
            "identity_mean": identity_mean,
            "identity_factor": model.identity_at(torch.eye(count).to(mean_head)) - identity_mean,
            "usual_light": white_light(0.55, (0.0, 0.2, 0.5)),
            "misfit_mean": torch.zeros(2 * POINT_COUNT),
            "whitening": torch.zeros(2 * POINT_COUNT, shape.landmark_features),
        }
        for name, value in buffers.items():
            self.register_buffer(name, value.cpu().clone())

        small = shape.backbone == "small"
        self.backbone = SmallBackbone(shape.size_px, shape.width) if small else PooledResNet()
        self.backbone.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        inputs = self.backbone.features + 3 * shape.landmark_features + POSE_VALUES
        self.hidden = nn.Sequential(
            nn.Linear(inputs, shape.hidden),
            nn.SiLU(),
            nn.Dropout(DROPOUT),
            nn.Linear(shape.hidden, shape.hidden),
            nn.SiLU(),
        )
        self.output = nn.Linear(inputs + shape.hidden, sum(self.counts))
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def calibrate(self, landmarks: Float[Tensor, "photo point 2"]) -> None:
        """Find the principal components of what the mean head leaves of these landmarks."""
        if not self.shape.landmark_features:
            return
        misfits = self._lay_on(landmarks)[3].double()
        self.misfit_mean.copy_(misfits.mean(0))
        variances, axes = torch.linalg.eigh(misfits.T.cov(correction=0))
        whitening = axes * (variances + NOISE_FLOOR_MM**2).rsqrt()
        self.whitening.copy_(whitening.flip(1)[:, : self.shape.landmark_features])

    def forward(self, crops: Crops) -> Codes:
        seen = self.backbone(crops.pictures.permute(0, 3, 1, 2).float().div_(255)).float()
        with torch.autocast(seen.device.type, enabled=False):  # bf16 would round the camera
            return self._codes(seen, crops)

    def _codes(self, seen: Float[Tensor, "photo feature"], crops: Crops) -> Codes:
        rotation, scale, centre, misfits = self._lay_on(crops.landmarks)
        if self.training:
            misfits = misfits + LANDMARK_NOISE_MM * torch.randn_like(misfits)
        features = (misfits - self.misfit_mean) @ self.whitening
        known = crops.focal > 0
        nearness = torch.where(known, USUAL_DISTANCE_MM * scale / crops.focal.clamp(min=1e-3), 0)
        yaw, pitch = 2 * rotation[:, 2, :2].T
        pose = torch.stack([yaw, pitch, yaw.square(), known.float(), nearness.clamp(max=8)], dim=1)
        # What a landmark says of the shape depends on the side from which it is seen.
        turned = [features * yaw[:, None] ** power for power in range(3)]
        inputs = torch.cat([seen, *turned, pose], dim=1)
        outputs = self.output(torch.cat([inputs, self.hidden(inputs)], dim=1))
        deviations, expression, albedo, light, camera = outputs.split(self.counts, dim=1)

        expression = EXPRESSION_SPREAD * expression
        expression = expression.clamp(0, 1).lerp(expression, LEAK * self.training)
        camera = camera * camera.new_tensor(CAMERA_SPREADS)
        turn, shift, zoom, distance = camera.split([3, 2, 1, 1], dim=1)
        if not self.shape.landmark_features:
            turn, shift = PIXELS_ALONE * turn, PIXELS_ALONE * shift
        rotation = rotation_from_vector(turn) @ rotation
        scale = scale * zoom[:, 0].exp()
        guessed = scale * USUAL_DISTANCE_MM * (1.5 * distance[:, 0].tanh()).exp()
        focal = torch.where(known, crops.focal, guessed)
        pivot = torch.cat([centre + shift, focal[:, None]], dim=1) / scale[:, None]
        return Codes(
            identity=self.identity_mean + deviations @ self.identity_factor,
            expression=expression,
            albedo=albedo,
            light=self.usual_light + LIGHT_SPREAD * light.unflatten(1, (9, 3)),
            K=torch.stack([focal, focal, torch.ones_like(focal)], dim=1).diag_embed(),
            R=rotation,
            t=pivot - rotation @ self.mean_points.mean(0),
        )

    def _lay_on(self, landmarks: Float[Tensor, "photo point 2"]) -> tuple[Tensor, ...]:
        """The mean head's rotation, sides per mm and centre, and its misses in mm."""
        count, points = len(landmarks), self.mean_points - self.mean_points.mean(0)
        if not self.shape.landmark_features:
            facing = points.new_tensor([1, -1, -1]).diag().expand(count, 3, 3)
            scale, zeros = points.new_full([count], 1 / USUAL_CROP_MM), torch.zeros_like(landmarks)
            return facing, scale, zeros[:, 0], zeros.flatten(1)
        centre = landmarks.mean(1)
        affine = torch.linalg.solve(points.T @ points, points.T) @ landmarks
        right, down = affine.unbind(-1)
        scale = (right.norm(dim=1) + down.norm(dim=1)) / 2
        right = normalize(right, dim=1)
        ahead = normalize(torch.linalg.cross(right, down), dim=1)
        rotation = torch.stack([right, torch.linalg.cross(ahead, right), ahead], dim=1)
        misses = (landmarks - centre[:, None]) / scale[:, None, None] - points @ rotation[:, :2].mT
        return rotation, scale, centre, misses.flatten(1)
