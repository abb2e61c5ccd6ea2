"""What an import says of itself, on the terminal and in its model card."""

from collections import defaultdict

from headsmith.models.head.model import HeadModel
from headsmith.schemas.importing import BUILTIN, FILE, RECORD_FILE, ImportRecord


def account(model: HeadModel, record: ImportRecord) -> list[str]:
    """A sentence for each origin of the model's parts."""
    parts = defaultdict(list, {FILE: [f"{len(model.identity_basis)} identity shapes"]})
    for part, origin in record.origins.items():
        if part != "albedo basis" or model.albedo_basis is not None:
            parts[origin].append(part)
    if model.expression_pca_basis is not None:
        parts[FILE].append(f"{len(model.expression_pca_basis)} expression components")
    for noun, every, own in (
        ("ARKit shapes", model.expression_names, record.own_shapes),
        ("joints", model.joint_names, record.own_joints),
    ):
        for origin, count in ((FILE, len(own)), (BUILTIN, len(every) - len(own))):
            parts[origin] += [f"{count} of the {len(every)} {noun}"] if count else []
    lines = [f"From {origin}: {', '.join(names)}." for origin, names in parts.items()]
    lines.append(
        f"The built-in head lies {record.registration_mm.median:.2f} mm from the template (median)."
    )
    if record.left_out:
        lines.append(f"Left out: {record.left_out:,} vertices that are no skin, eyeball or mouth.")
    return lines


def model_card(model: HeadModel, record: ImportRecord) -> str:
    lines = [
        f"# Head model imported from {record.format}",
        "",
        f"It has {len(model.template):,} vertices and {len(model.triangles):,} triangles. The "
        f"file's unit is {record.mm_per_unit:g} mm. `{RECORD_FILE}` has the shift into this "
        "model's frame, and each vertex's number in the file.",
        "",
        *(f"- {line}" for line in account(model, record)),
        "",
        "Nothing was trained or scored. What comes from the built-in head was carried over by",
        "registration: its expressions are an artist's, not measured on this model's people.",
        "The file's licence holds for this model, and for the heads that are made with it.",
    ]
    return "\n".join(lines) + "\n"
