"""Every benchmark, in the order of docs/figures.md, with the arguments that give its figures."""

import os
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path


@dataclass(frozen=True)
class Benchmark:
    name: str
    """Of its module."""
    minutes: int
    """Roughly, on one core."""
    about: str
    runs: tuple[str, ...] = ("",)
    """The arguments of each call. The calls share an empty working folder."""
    data: tuple[str, ...] = ()
    """Folders of `HEADSMITH_TEST_DATA`."""
    packages: tuple[str, ...] = ()
    """Peers and other packages that headsmith itself does not need."""
    linux: bool = False

    def obstacle(self) -> str | None:
        """Why it cannot run here."""
        if self.linux and sys.platform != "linux":
            return "it needs Linux"
        if absent := [name for name in self.packages if not find_spec(name)]:
            return f"install {', '.join(absent)}, as `make bench` does"
        folder = os.environ.get("HEADSMITH_TEST_DATA")
        if absent := [name for name in self.data if not (folder and Path(folder, name).is_dir())]:
            where = f"{folder} has no" if folder else "set HEADSMITH_TEST_DATA to a folder with"
            return f"{where} {', '.join(absent)}"
        return None


LONDON = ("london", "london_landmarks")
KNOWN_HEADS = (*LONDON, "wild", "ict", "scans")

BENCHMARKS = (
    Benchmark("pipeline", 50, "The speed of `photos`, beside a plain loop", data=("wild",)),
    Benchmark("pipeline_stages", 2, "Where its time goes", data=("wild",)),
    Benchmark("pipeline_large", 10, "Its memory at 200 megapixels"),
    Benchmark("scale", 4, "What each input costs as their number grows", linux=True),
    Benchmark("detection", 10, "Finding faces, beside one pass", data=(*LONDON, "wild")),
    Benchmark(
        "shape", 10, "Shape from photos, beside mean heads", data=KNOWN_HEADS, packages=("trimesh",)
    ),
    Benchmark(
        "deca", 1, "DECA's speed, beside the optimiser's", data=("london",), packages=("trimesh",)
    ),
    Benchmark("deca_steps", 1, "A step of each stage of its training", data=("london",)),
    Benchmark(
        "deca_consistency",
        90,
        "DECA without shape consistency",
        data=KNOWN_HEADS,
        packages=("trimesh",),
    ),
    Benchmark("deca_detail", 40, "DECA without detail consistency", data=("london",)),
    Benchmark("wrinkles", 2, "Folds on rendered heads, beside brightness"),
    Benchmark("flex_accuracy", 5, "Skin patches, beside plain measures", data=("wild",)),
    Benchmark("flex_speed", 2, "Their recovery, beside particle swarm"),
    Benchmark(
        "skin_maps",
        1,
        "The fast simulator, and a head's maps",
        ("", "--pore-distance 0.4", "--size 8192"),
    ),
    Benchmark("smile_lines", 5, "Real smile lines, beside the neutral maps", data=("london",)),
    Benchmark(
        "planted_wrinkles",
        2,
        "Planted grooves, through `dataset`",
        data=("ict",),
        packages=("trimesh",),
    ),
    Benchmark("rasteriser", 1, "The rasteriser, beside Open3D and pytorch3d"),
    Benchmark(
        "scan_files",
        2,
        "Reading scans, beside trimesh",
        data=("scans",),
        packages=("trimesh",),
        linux=True,
    ),
    Benchmark(
        "registration",
        10,
        "Registration, beside trimesh's ICPs",
        data=("scans", "ict"),
        packages=("trimesh", "rtree"),
    ),
    Benchmark(
        "baking", 2, "Baked maps, beside the mesh alone", data=("scans",), packages=("trimesh",)
    ),
    Benchmark(
        "dataset",
        10,
        "The speed and memory of `dataset`",
        ("--count 5", "--count 100 --size 256"),
        data=("scans",),
    ),
    Benchmark(
        "synth",
        5,
        "The speed and the labels of `synth`",
        ("run samples", "labels samples/out", "resume"),
    ),
    Benchmark("gan_circles", 20, "Red circles, with and without masks"),
    Benchmark("gan", 20, "The GAN, beside PCA and the mean shape", data=("london",)),
    Benchmark(
        "labelling",
        40,
        "The landmark network, beside mean landmarks",
        ("london", "wrinkles"),
        data=LONDON,
    ),
    Benchmark("retraining", 5, "Killed and spoilt training runs", ("flex",)),
    Benchmark("importing", 1, "An imported model, beside the nearest vertex", data=("ict",)),
    Benchmark(
        "ct",
        5,
        "Bones from a CT, its copies and a phantom",
        data=("ct",),
        packages=("SimpleITK", "pydicom"),
    ),
    Benchmark(
        "skull",
        5,
        "The default skull, beside the mean",
        ("inside", "tissue", "ct"),
        data=("ct",),
        packages=("SimpleITK",),
    ),
    Benchmark("skull_learning", 3, "A learned skull, beside the default"),
    Benchmark("service", 10, "Every deployment, on loopback", packages=("moto",), linux=True),
    Benchmark(
        "service_dask",
        6,
        "Flows on Dask, beside local runs",
        packages=("prefect_dask",),
        linux=True,
    ),
    Benchmark(
        "faults", 40, "Kills and broken storage", packages=("moto", "prefect_dask"), linux=True
    ),
)
