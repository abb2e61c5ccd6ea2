"""Do a real person's smile lines appear when their head smiles, and only then?

    python -m benchmarks.smile_lines [PERSON ...] [--picture FILE.png]

Each London person's head is drawn with the camera, light and fitted expression of their smiling
front photo, and of their neutral one. The figure is the correlation of drawing and photo, in log
brightness between 0.5 and 3 mm, on the cheeks and beside the mouth and the eyes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy import ndimage

from benchmarks.support.data import data_path
from benchmarks.support.measuring import print_table
from headsmith.formats.photos import Photo, read_photo
from headsmith.formats.srgb import LUMINANCE, bytes_to_linear, linear_to_bytes
from headsmith.models.fit.head import fit_head
from headsmith.models.fit.sight import soft_shadows
from headsmith.models.fit.textures import bake_textures
from headsmith.models.head.builtin import builtin_head
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.tension.grafting import graft, nearest_donor
from headsmith.models.tension.head import Pose, RiggedHead, normals_of
from headsmith.models.tension.photos import photo_wrinkle_maps, trusting_only
from headsmith.models.tension.resampling import painted
from headsmith.models.tension.rig import Rig
from headsmith.models.tension.views import sort_views
from headsmith.models.wrinkles.folds import find_folds
from headsmith.models.wrinkles.skin_view import skin_views
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.schemas.fitting import TextureSettings
from headsmith.schemas.head import ViewFit

PEOPLE = ("004", "020", "036", "062", "105", "140")
NEUTRAL, SMILING = 0, 1
PHOTOS = [
    f"{expression}_{side}.jpg"
    for side in ("front", "left_3quarter", "right_3quarter")
    for expression in ("neutral", "smiling")
]
SIDE_PX, PX_PER_MM = 480, 3.0


class Person:
    """A head with wrinkle maps from all six photos, and maps without the smiling front one."""

    def __init__(self, model: HeadModel, folder: Path) -> None:
        self.photos = photos = [read_photo(folder / name) for name in PHOTOS]
        faces = [find_faces(photo)[0] for photo in photos]
        self.fit = fit = fit_head(model, photos, faces)
        self.views = views = sort_views(model, fit)
        calm = trusting_only(fit, views.neutral or range(len(photos)))
        maps = bake_textures(model, calm, photos, faces, TextureSettings(size=1024))
        folds = find_folds(model, skin_views(model, calm, photos, faces)).displacement_mm
        rig = Rig.of(model, fit.identity)
        self.plain = RiggedHead(
            rig, maps.albedo, maps.eyes, maps.mouth, folds, normals_of(rig, folds)
        )
        sides = [[view for view in group if view != SMILING] for group in views.expressions]
        self.own, self.held_out = (
            photo_wrinkle_maps(model, fit, photos, faces, chosen, maps.albedo)
            if chosen.expressions
            else None
            for chosen in (views, views.model_copy(update={"expressions": [*filter(None, sides)]}))
        )

    def pose(self, view: int, wrinkles: object) -> Pose:
        weights = self.plain.rig.model.expression_weights(self.fit.views[view].expression)
        return replace(self.plain, wrinkles=wrinkles).pose(weights.numpy())


def window(view: ViewFit) -> tuple[np.ndarray, float]:
    """The corner of a square around the face, and the photo's pixels for each of its own."""
    step = view.camera.K[0][0] / (view.camera.t[2] - 80) / PX_PER_MM
    return np.array(view.landmarks_2d)[30] - step * SIDE_PX / 2, step


def cut(photo: Photo, view: ViewFit) -> np.ndarray:
    corner, step = window(view)
    box = (*corner, *(corner + step * SIDE_PX))
    return bytes_to_linear(
        np.asarray(Image.fromarray(photo.pixels).resize((SIDE_PX,) * 2, box=box))
    )


def draw(head: RiggedHead, pose: Pose, view: ViewFit, mask: bool = False) -> np.ndarray:
    """The head as the photo's camera sees it or, with `mask`, the skin on which it is judged."""
    model, (corner, step) = head.rig.model, window(view)
    to_square = np.c_[np.eye(3, 2) / step, [*((0.5 - corner) / step - 0.5), 1]]
    cameras = Cameras.of_view(view.camera).warped(torch.from_numpy(to_square))
    shadows = soft_shadows(model, pose.vertices)[None]
    mesh = Mesh(
        pose.vertices[None], model.triangles, model.corner_uvs, model.triangle_materials, shadows
    )
    maps = [bytes_to_linear(each) for each in (pose.albedo, head.eyes, head.mouth)]
    if mask:
        regions, marks = model.regions, model.landmarks["ibug68"].on(head.rig.rest)
        x, y, _ = head.rig.rest.T
        judged = (regions["face"] > 0.9) & (y < marks[36, 1] + 5) & (y > marks[57, 1] - 8)
        judged &= (x.abs() > 12) & (x.abs() < marks[45, 0] + 12)
        judged &= regions["nose"] + regions["lips"] + regions["eyelids"] < 0.3
        judged &= regions["mouth_interior"] + regions["eye_sockets"] == 0
        maps = [painted(model, judged[:, None].repeat(1, 3).numpy(), 512), 0 * maps[1], 0 * maps[2]]
    materials = [Material(torch.from_numpy(each)[None]) for each in maps]
    materials[0] = Material(materials[0].albedo, torch.from_numpy(pose.normal)[None] / 127.5 - 1)
    light = torch.tensor(view.light)[None]
    return render(mesh, materials, cameras, light, (SIDE_PX, SIDE_PX)).colour[0].numpy()


def agreement(drawing: np.ndarray, photo: np.ndarray, judged: np.ndarray) -> float:
    def lines(picture: np.ndarray) -> np.ndarray:
        logs = np.log(picture @ LUMINANCE + 0.005) * judged
        fine, broad = (
            ndimage.gaussian_filter(logs, sigma)[judged]
            / ndimage.gaussian_filter(judged.astype(float), sigma)[judged]
            for sigma in (0.5 * PX_PER_MM, 3 * PX_PER_MM)
        )
        return fine - broad

    return float(np.corrcoef(lines(drawing), lines(photo))[0, 1])


def compare(person: Person, others: dict[str, Person]) -> tuple[dict[str, float], np.ndarray]:
    """The figures by name, and a row of pictures."""
    albedo = person.plain.albedo
    donor = others[nearest_donor(albedo, {name: p.plain.albedo for name, p in others.items()})]
    smile, calm = person.pose(SMILING, person.own), person.pose(NEUTRAL, person.own)
    poses = {
        SMILING: {
            "neutral maps": person.pose(SMILING, None),
            "grafted": person.pose(SMILING, graft(albedo, donor.plain.albedo, donor.own)),
            "held out": person.pose(SMILING, person.held_out),
            "tension": smile,
        },
        NEUTRAL: {
            "neutral maps": person.pose(NEUTRAL, None),
            "smile's maps": replace(smile, vertices=calm.vertices),
            "tension": calm,
        },
    }
    figures, pictures = {}, []
    for index, title in ((SMILING, "smiling"), (NEUTRAL, "neutral")):
        view = person.fit.views[index]
        photo = cut(person.photos[index], view)
        drawings = {name: draw(person.plain, pose, view) for name, pose in poses[index].items()}
        lit = draw(person.plain, poses[index]["tension"], view, mask=True)[..., 1]
        judged = ndimage.binary_erosion(lit > 0.3 * lit.max(), iterations=round(PX_PER_MM))
        figures |= {f"{title}: {n}": agreement(each, photo, judged) for n, each in drawings.items()}
        shown = [photo, drawings["neutral maps"]] if index == SMILING else []
        pictures += [*shown, drawings["tension"]]
    return figures, linear_to_bytes(np.hstack(pictures))


def report(people: dict[str, Person], picture: Path | None) -> None:
    results = {
        name: compare(person, {n: p for n, p in people.items() if n != name and p.own})
        for name, person in people.items()
    }
    titles = next(iter(results.values()))[0]
    rows = {title: [figures[title] for figures, _ in results.values()] for title in titles}
    print_table("", [*people, "mean"], {title: [*row, np.mean(row)] for title, row in rows.items()})
    print("Photos are numbered from 0, and the neutral ones are the even ones. Sorted as:")
    for name, person in people.items():
        print(name, person.views)
    if picture:
        Image.fromarray(np.vstack([row for _, row in results.values()])).save(picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("people", nargs="*", default=PEOPLE, help="two or more")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    london, model = data_path("london"), builtin_head()
    report({name: Person(model, london / name) for name in arguments.people}, arguments.picture)


if __name__ == "__main__":
    main()
