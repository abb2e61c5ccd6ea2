"""What is wrong with a registered scan."""

from headsmith.schemas.dataset import QualitySettings, ScanMeasures

POOR_FIT, DAMAGED = "poor_fit", "damaged"


def quality_flags(scan: ScanMeasures, limits: QualitySettings) -> list[str]:
    is_far = scan.distance_median_mm > limits.median_mm or scan.distance_p95_mm > limits.p95_mm
    found = {POOR_FIT: is_far, DAMAGED: scan.face_valid_share < limits.face_valid_share}
    return [flag for flag, raised in found.items() if raised]


def remarks(scan: ScanMeasures, flags: list[str]) -> list[str]:
    """The flags in words, and then the warnings."""
    warnings = (f"{text[:1].upper()}{text[1:].rstrip('.')}." for text in scan.warnings)
    return [*(_explained(flag, scan) for flag in flags), *warnings]


def _explained(flag: str, scan: ScanMeasures) -> str:
    if flag == POOR_FIT:
        return "Poor fit: the mesh is far from the scan. A landmark file may help."
    return f"Damaged: {1 - scan.face_valid_share:.0%} of the face is masked as holes or hair."
