"""Small files under the names that the manual's examples use. Each is made when one names it."""

import shutil

import numpy as np
import trimesh
from doc_pages import BLOCKS
from PIL import Image

from headsmith import builtin_head
from headsmith.formats.samples import sample_portraits
from headsmith.formats.srgb import linear_to_bytes
from headsmith.store.locations import Location

SKIN, LIPS = np.array([0.42, 0.25, 0.19]), np.array([0.4, 0.08, 0.08])
PEOPLE = ("anna", "bo", "cy", "di", "ed")


def portrait(path, number=0, widening=1.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    picture = Image.open(sample_portraits()[number % 2]).convert("RGB")
    picture.resize((round(picture.width * widening), picture.height)).save(path, quality=95)


def photos(folder):
    portrait(folder / "ada.jpg", 0)
    portrait(folder / "bo.jpg", 1)


def people(folder):
    for number, name in enumerate(PEOPLE):
        portrait(folder / name / "front.jpg", number, 0.92 + 0.04 * number)
    portrait(folder / "anna/again.jpg", 0, 0.94)


def scan(path, seed=0, **expression):
    """A built-in head, and a landmark file beside it."""
    from posed_heads import identity_of

    model = builtin_head()
    identity = model.identity_at(0.5 * identity_of(model, seed))
    vertices = model.vertices(identity, model.expression_weights(expression))
    colours = linear_to_bytes(SKIN + model.regions["lips"].numpy()[:, None] * (LIPS - SKIN))
    triangles = model.triangles[model.material_mask("skin", "eyes")].numpy()
    path.parent.mkdir(parents=True, exist_ok=True)
    trimesh.Trimesh(vertices.numpy(), triangles, vertex_colors=colours).export(path)
    np.savetxt(path.with_suffix(".landmarks.txt"), model.landmarks["ibug68"].on(vertices))


def scans(folder):
    scan(folder / "anna/neutral.obj")
    scan(folder / "anna/smile.obj", mouthSmileLeft=0.9, mouthSmileRight=0.9)
    scan(folder / "bo/neutral.obj", seed=1)


def true_scans(folder):
    for seed, name in enumerate(["ada", "bo"]):
        scan(folder / f"{name}.obj", seed)


def true_normals(folder):
    """They all face the camera."""
    folder.mkdir()
    for name in ("ada", "bo"):
        size = Image.open(folder.with_name("labelled") / f"{name}.normals.png").size
        Image.new("RGB", size, (128, 128, 0)).save(folder / f"{name}.normals.png")


def backgrounds(folder):
    folder.mkdir()
    Image.linear_gradient("L").convert("RGB").save(folder / "wall.jpg")


def cheek(path):
    from made_up_skin import dotted_skin

    Image.fromarray(dotted_skin(0, shape=(64, 64))[0]).save(path)


def take(path):
    """The manual's own."""
    [table] = [own for own in BLOCKS if (own.page, own.language) == ("animate.md", "csv")]
    path.write_text(table.text)


def ct(path):
    import SimpleITK as sitk
    from phantoms import make_phantom

    sitk.WriteImage(make_phantom(builtin_head()).image(), path)


def dicom(folder):
    import SimpleITK as sitk
    from phantoms import make_phantom, write_dicom

    write_dicom(sitk.BinShrink(make_phantom(builtin_head()).image(), [2, 2, 2]), folder)


def ict(folder):
    from foreign_models import write_like_ict

    folder.mkdir()
    write_like_ict(builtin_head(), folder / "FaceXModel")


def flame(path):
    """With its UV template beside it."""
    from foreign_models import chumpy_pickle, like_flame

    model = builtin_head()
    content, kept = like_flame(model)
    own = zip(model.triangles.tolist(), model.corner_uvs.numpy(), strict=True)
    uvs = {tuple(triangle): corners for triangle, corners in own}
    corner_uvs = np.array([uvs[tuple(triangle)] for triangle in kept[content["f"]].tolist()])
    path.write_bytes(chumpy_pickle(content))
    corners = np.c_[content["f"].ravel(), np.arange(content["f"].size)] + 1
    with path.with_name("head_template.obj").open("w") as text:
        np.savetxt(text, content["v_template"], "v %f %f %f")
        np.savetxt(text, corner_uvs.reshape(-1, 2) * [1, -1] + [0, 1], "vt %f %f")
        np.savetxt(text, corners.reshape(-1, 6), "f %d/%d %d/%d %d/%d")


def bucket(folder):
    """The bucket `lab` on the S3 server that the environment names."""
    scan(folder / "neutral.obj")
    place = Location.parse("s3://lab")
    place.fs.mkdir("lab")
    for file in folder.iterdir():
        (place / "scans/anna" / file.name).write(file.read_bytes())
    shutil.rmtree(folder)


MAKERS = {
    "my-photos": photos,
    "portrait.jpg": portrait,
    "people": people,
    "my-scans": scans,
    "scan.obj": scan,
    "true-scans": true_scans,
    "true-normals": true_normals,
    "rooms": backgrounds,
    "cheek.png": cheek,
    "take1.csv": take,
    "head.nii.gz": ct,
    "dicom-folder": dicom,
    "ICT-FaceKit": ict,
    "generic_model.pkl": flame,
    "s3:": bucket,
}
