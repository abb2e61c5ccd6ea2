"""Every stage applied to made-up inputs, in each of the ways that it may be keyed.

Run as a script, it writes `stored/recipes.json` anew, for a change of keys that is meant.
"""

import hashlib
import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from headsmith.formats.sources import SourceFile
from headsmith.models.choice import ModelRef
from headsmith.models.deca.card import Counts
from headsmith.models.deca.presets import PRESETS as DECA_PRESETS
from headsmith.models.flex.presets import PRESETS as FLEX_PRESETS
from headsmith.models.gan.presets import PRESETS as GAN_PRESETS
from headsmith.models.labelling.presets import LANDMARK_PRESETS, NORMAL_PRESETS
from headsmith.schemas.artifacts import Artifact, Blob, Recipe, hash_of
from headsmith.schemas.detection import Face
from headsmith.schemas.head_training import HEAD_PRESETS
from headsmith.schemas.registry import Provenance
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.tasks import (
    casting,
    ct_template,
    cts,
    deca_data,
    deca_detail,
    deca_photos,
    deca_training,
    expressions,
    face_sources,
    flex_training,
    gan_faces,
    gan_training,
    head_people,
    head_skulls,
    head_training,
    label_examples,
    label_training,
    people,
    photos,
    scans,
    skin,
    synth,
    synth_inputs,
)
from headsmith.tasks.scan_inputs import FileRef, ScanRef

PINNED = Path(__file__).parent / "stored/recipes.json"
SETTINGS, PLACE = Settings(), Location.parse("/nowhere")


def digest(name):
    return hashlib.sha256(name.encode()).hexdigest()


def made(name, kind="shard", files=("file",), **recipe):
    return Artifact(
        key=digest(name),
        recipe=Recipe(kind=kind, version=1, **recipe),
        parents=[],
        blobs={file: Blob(sha256=digest(name + file), size=1) for file in files},
        code_version="0",
        created=datetime.fromtimestamp(0, UTC),
    )


def model(kind):
    return ModelRef(kind, f"a {kind}", None, {}, Provenance(geometry="a geometry"))


def file(name):
    return FileRef(SourceFile(name, PLACE), digest(name))


def view(name):
    face = Face.model_construct(**dict.fromkeys(Face.model_fields) | {"score": len(name) / 10})
    found = made(f"faces of {name}", "faces", models={"mediapipe": "a wheel"})
    return photos.View(photos.PhotoRef(SourceFile(name, PLACE), digest(name)), face, found)


A, B, C, D, E = map(made, "abcde")
HEAD, VIEWS = model("head"), [view("one"), view("other")]
SCAN = ScanRef(None, file("scan.obj"), [file("scan.mtl")])


def photo_steps():
    s, models = SETTINGS, {"head": "fitted", "mediapipe": "a wheel"}
    fit, sorting = (made(kind, kind, models=models) for kind in ("fit", "sorting"))
    folds, detail, textures = (made(kind, kind) for kind in ("folds", "detail", "textures"))
    patches = made("patches", "patches", ["0.png", "1.png"], settings={"mm_per_pixel": 0.1})
    maps = made("skin", "skin", [*photos.SKIN_MAPS, "skin.json"])
    codes = [made(name, "codes", models={"head": "fitted", "deca": "a deca"}) for name in "ab"]
    encoded = made("encoded", "fit", models=models | {"deca": "a deca"})
    yield photos.FindFaces(VIEWS[0].photo, s.detection)
    yield photos.FitHead(VIEWS, s.fit)
    yield photos.BakeTextures(VIEWS, fit, s.texture)
    yield photos.ExportHead(VIEWS, fit, textures)
    yield photos.ExportHead(VIEWS, fit, textures, maps)
    yield photos.ShareViewer()
    yield skin.FindFolds(VIEWS, fit, s.wrinkles)
    yield (neutral := skin.FindFolds(VIEWS, sorting, s.wrinkles))
    yield skin.CutPatches(VIEWS, fit, s.wrinkles, s.patches)
    yield skin.RecoverPatches(patches, ["1.png"], s.recovery)
    yield skin.MakeSkinMaps(fit, folds, s.maps)
    yield skin.MakeSkinMaps(sorting, detail, s.maps, patches, [made(n, "recovery") for n in "ab"])
    yield expressions.SortViews(fit, s.wrinkle_maps.sorting)
    yield expressions.MakeWrinkleMaps(fit, neutral, folds, textures, s.wrinkle_maps)
    yield deca_photos.EncodeFace(VIEWS[0], model("deca"))
    yield deca_photos.FitFromCodes(VIEWS, codes)
    yield deca_photos.FitFromCodes(VIEWS, codes, s.fit)
    yield deca_photos.DecodeFolds(VIEWS, fit, s.wrinkles, model("deca"))
    yield deca_photos.DecodeFolds(VIEWS, encoded, s.wrinkles, model("deca"))


def scan_steps():
    s = SETTINGS
    for marks in (None, file("marks.txt")):
        yield scans.RegisterScan(SCAN, marks, s.registration)
        yield cts.RegisterCtSkull(A, B, C, marks, s.skull_registration)
        yield head_people.RegisterMean([SCAN, SCAN], marks, s.registration)
    yield scans.BakeMaps(SCAN, A, s.baking)
    yield scans.CheckQuality(A, B)
    yield scans.ExportMesh(A, B)
    yield scans.ExportMesh(A, made("maps", "maps", ["albedo.png"]))
    yield scans.ShareModel()
    for cleaned in (None, file("cleaned.png"), C):
        yield people.SettleNeutral(A, B, cleaned)
    for raw in (None, E):
        yield people.CleanExpression(A, B, C, D, raw, s.wrinkle_maps.cleaning)
    yield people.AggregateWrinkles(A, B, [C, D], s.wrinkle_maps)
    yield people.GraftWrinkles(A, B, C)
    yield cts.ExtractCt(cts.CtRef([file("ct.nii")]))
    yield cts.RegisterCtFace(A, s.registration)
    yield cts.ShareSkull()
    yield cts.AlignScan(A, SCAN, s.registration)
    yield ct_template.MakeTemplate(A, B, s.skull_registration)


def synth_steps():
    background = casting.Background(SourceFile("wall.jpg", PLACE), digest("wall"))
    donor = casting.WrinkleSource("ann", PLACE, digest("ann"))
    plain = casting.Casting(7, SETTINGS.synth.samples, HEAD, None)
    full = replace(plain, gan=model("gan"), backgrounds=(background,), donors=(donor,))
    with_traits = plain.settings.model_copy(update={"traits": True})
    yield synth.DrawShard(plain, 100, 50)
    yield synth.DrawShard(replace(full, settings=with_traits), 100, 50, earlier=A)
    yield synth.ExportPerson(full, 3)
    yield synth_inputs.ReduceBackground(background, 256)
    yield synth_inputs.ReduceWrinkles(donor, 256, 1000)


def flex_steps(plan=FLEX_PRESETS["cpu"]):
    held_out = {"wrinkles": [C], "detector": [D, E]}
    for name in held_out:
        yield flex_training.MakeShard(getattr(plan, name).data, 7)
        yield flex_training.TrainNetwork(name, getattr(plan, name), [A, B], devices=2)
    yield flex_training.PackModel(plan, {"wrinkles": A, "detector": B}, held_out)
    yield flex_training.ScoreFlex(plan, model("flex"), held_out)


def deca_steps(plan=DECA_PRESETS["cpu"]):
    shards, held_out = deca_training.Shards([A], [B], [C]), deca_training.Shards([D], [], [])
    yield deca_data.MakePhotoShard(VIEWS)
    yield deca_data.MakeFitShard(VIEWS, SETTINGS.fit)
    for traits in (False, True):
        yield deca_data.MakeRenderShard([made("p", files=[deca_data.MAPS])], 2, 64, 7, traits)
        yield deca_training.ScoreDeca(model("deca"), HEAD, held_out, [E], traits)
    for own in (plan, DECA_PRESETS["paper"]):
        yield deca_training.TrainEncoder("pretraining", own, HEAD, shards, held_out)
        yield deca_training.TrainEncoder("coarse", own, HEAD, shards, held_out, E)
    yield deca_training.PackEncoder(plan, HEAD, {"pretraining": A, "coarse": B})
    yield deca_training.PackDeca(plan, HEAD, Counts(2, 3), [A, B])
    yield deca_detail.MakeDetailShard(VIEWS, A, 128, 4)
    yield deca_detail.TrainDetail(plan.detail, HEAD, [A], [B])
    yield deca_detail.PackDetail(plan.detail.shape, A)


def gan_steps(plan=GAN_PRESETS["cpu"]):
    files = {role: (PLACE, digest(role)) for role in ("albedo", "mask", "shape")}
    data = gan_training.Training(plan, HEAD, [A, B], ["ann", "bob"])
    yield gan_faces.GatherFace(face_sources.SourceFace("a", "ann", files), 128)
    yield gan_training.GatherStatistics(data)
    for network in ("texture", "fine", "geometry"):
        yield gan_training.TrainLevels(network, data, C)
    yield gan_training.PackGan(data, C, {"texture": D, "fine": E}, {"ann": {"age": "30"}})
    yield gan_training.ScoreGan(model("gan"), data, C, [D], [{"age": "30"}], True)


def head_steps(plan=HEAD_PRESETS["cpu"]):
    stored, other = (PLACE, digest("stored")), (PLACE, digest("other"))
    carried = head_people.ScanShape(A, SCAN, SETTINGS.registration, False)
    yield head_people.NameMesh(SCAN)
    yield head_people.ProjectPerson([head_people.DatasetShape(stored, True), carried], plan.shape)
    yield head_people.GatherAlbedo(stored, other, 128)
    yield head_people.GatherAlbedo(stored, other, 128, [A])
    yield head_skulls.GatherCts({"before": stored, "after": other}, True)
    for crowd in (head_training.Crowd([A], []), head_training.Crowd([A], [B], [C])):
        yield head_training.LearnHead(plan, crowd)
        yield head_training.ScoreHead(replace(HEAD, name="a rival"), crowd, 7)


def label_steps():
    rows, real = label_examples.Rows([A, B], [0, 2]), label_examples.Rows([C], [1])
    yield label_examples.CutShard("landmarks", 64, PLACE, digest("shard"))
    yield label_examples.CutShard("normals", 64, PLACE, digest("shard"), [A])
    yield label_examples.CutPhoto(VIEWS[0].photo, [[1.0, 2.0], None], 64, SETTINGS.detection)
    for plan in (LANDMARK_PRESETS["cpu"], NORMAL_PRESETS["cpu"]):
        yield label_training.TrainLabeller(plan, rows, real)
    yield label_training.PackLabeller(LANDMARK_PRESETS["cpu"], D, [rows, real], {"samples": 3})
    yield label_training.PackLabeller(NORMAL_PRESETS["cpu"], D, [], {})
    yield label_training.ScoreLabeller(model("landmarks"), rows, real)
    yield label_training.ScoreLabeller(model("normals"), rows)


def samples():
    """By the stage's name and a number."""
    found = {}
    groups = photo_steps, scan_steps, synth_steps, flex_steps, deca_steps, gan_steps, head_steps
    for step in (step for group in (*groups, label_steps) for step in group()):
        name = type(step).__name__
        number = 1 + sum(other.split()[0] == name for other in found)
        found[f"{name} {number}"] = replace(step, head=HEAD) if hasattr(step, "head") else step
    return found


def outline(step):
    """All of a key but what is meant to change: versions, defaults and the models' own names."""
    recipe = step.recipe
    inputs = " ".join(sorted(recipe.inputs))
    content = hash_of([recipe.inputs, sorted({parent.key for parent in step.parents})])[:8]
    names = " ".join(sorted(recipe.settings)), " ".join(sorted(recipe.models))
    return " | ".join([recipe.kind, *names, inputs, content])


if __name__ == "__main__":
    outlines = {name: outline(step) for name, step in samples().items()}
    PINNED.write_text(json.dumps(outlines, indent=0) + "\n")
