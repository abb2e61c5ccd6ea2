"""Packages, native libraries and the device. It imports none of them, so it runs without them."""

import os
import platform
import shutil
from collections.abc import Iterator
from importlib import metadata

from headsmith.doctor.findings import Finding, Status
from headsmith.doctor.probes import Answer
from headsmith.errors import UsageError
from headsmith.installing import pip_command, requirements
from headsmith.render.backends import VARIABLE, chosen_rasteriser

LIBRARIES = {
    "warp": ("warp-lang", "draws the heads"),
    "ai_edge_litert.interpreter": ("ai-edge-litert", "finds faces"),
    "OpenEXR": ("openexr", "writes displacement maps"),
    "pillow_heif": ("pillow-heif", "reads HEIC photos"),
}
"""By module: the package and its job."""
EXTRAS = {"ct": ("simpleitk", "CTs"), "dask": ("prefect-dask", "--dask")}
"""By extra: its package, and what needs that."""
TORCH_PAGE = "https://pytorch.org/get-started/locally/"


def packages() -> Iterator[Finding]:
    from packaging.requirements import Requirement

    needed = [
        each
        for each in map(Requirement, requirements())
        if each.marker is None or each.marker.evaluate({"extra": ""})
    ]
    unmet = {
        each.name: found
        for each in needed
        if (found := _version(each.name)) is None or not each.specifier.contains(found, True)
    }
    for name, found in unmet.items():
        problem = f"has version {found}, which headsmith cannot use" if found else "is missing"
        yield Finding("packages", name, "broken", f"{name} {problem}.", pip_command(name))
    if not unmet:
        own = f"headsmith {_version('headsmith')} on Python {platform.python_version()}"
        yield Finding("packages", "all", "ok", f"{own}, with the {len(needed)} that it needs.")


def library(module: str, answer: Answer) -> Finding:
    package, job = LIBRARIES[module]
    if answer.error:
        detail = f"{package}, which {job}, did not load: {answer.error}"
        return Finding("libraries", package, "broken", detail, _reinstall(package))
    return Finding("libraries", package, "ok", f"{package} {_version(package)} {job}.")


def open3d(answer: Answer) -> Finding:
    """Photos do without it."""
    if not answer.error:
        return Finding("libraries", "open3d", "ok", "Open3D and its system libraries load.")
    problem, _, remedy = answer.error.rpartition("; ")
    detail = f"Photos work, but {problem or f'scans need Open3D, and {answer.error}'}."
    package = "open3d-cpu" if _version("open3d-cpu") else "open3d"
    return Finding(
        "libraries", "open3d", "note", detail, remedy if problem else _reinstall(package)
    )


def extra(name: str, is_needed: bool) -> Finding:
    package, use = EXTRAS[name]
    if found := _version(package):
        return Finding("extras", name, "ok", f"{package} {found} is there, for {use}.")
    status: Status = "broken" if is_needed else "note"
    detail = f"{package} is not installed. It is needed for {use} alone."
    return Finding("extras", name, status, detail, pip_command(package))


def device(wanted: str, torch: Answer) -> Finding:
    if torch.error:
        detail = f"PyTorch did not load: {torch.error}"
        return Finding("device", "torch", "broken", detail, f"Install it again: {TORCH_PAGE}")
    version, gpus = f"PyTorch {torch.value['version']}", torch.value["gpus"]
    if gpus and wanted != "cpu":
        return Finding("device", "cuda", "ok", f"{version} computes on {', '.join(gpus)}.")
    if wanted == "cpu" or (wanted == "auto" and not shutil.which("nvidia-smi")):
        return Finding("device", "cpu", "ok", f"{version} computes on {os.cpu_count()} CPU cores.")
    status: Status = "broken" if wanted == "cuda" else "note"
    if torch.value["cuda"] is None:
        detail, remedy = f"{version} is a build without CUDA.", f"install one with it: {TORCH_PAGE}"
    else:
        detail = f"{version} finds no CUDA device."
        remedy = "check the driver with `nvidia-smi`, and CUDA_VISIBLE_DEVICES."
    return Finding("device", "cuda", status, detail, f"Use --device cpu, or {remedy}")


def rasteriser() -> Iterator[Finding]:
    """Nothing, if it is sound: `library` reports on Warp."""
    try:
        chosen_rasteriser()
    except UsageError as error:
        yield Finding("device", "rasteriser", "broken", str(error), f"Unset {VARIABLE}.")


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _reinstall(package: str) -> str:
    return f"{pip_command(package)} --force-reinstall --no-deps"
