"""How the default skull is put together from eggs, rods and plates.

Its proportions are named knots and eggs on the subject's left, and the right is their mirror image.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from headsmith.models.skull.shapes import Field, Points, carved, egg, joined, plate, rod, wall

Proportions = Mapping[str, Tensor]

JOINT_GAP_MM = 2.0
"""Between the two bones, at the condyles and the teeth."""
ORBIT_WALL_MM = 2.0
ARCH = ("incisor", "canine", "premolar", "molar")
ORBIT_RIM = (
    *("rim_inner", "rim_upper_inner", "rim_upper", "rim_upper_outer"),
    *("rim_outer", "rim_lower_outer", "rim_lower", "rim_lower_inner"),
)
NOSE_RIM = ("nasal_tip", "aperture_upper", "aperture_side", "aperture_lower", "nasal_spine")
CHEEK_ARCH = ("jugal", "arch", "arch_root", "ear_crest")

LANDMARKS = {
    "glabella": ("glabella", (0, 0, 1)),
    "nasion": ("nasal_root", (0, 0, 1)),
    "rhinion": ("nasal_tip", (0, 0.3, 1)),
    "nasospinale": ("nasal_spine", (0, 0, 1)),
    "prosthion": ("upper_gum_incisor", (0, -0.5, 1)),
    "infradentale": ("lower_gum_incisor", (0, 0.5, 1)),
    "pogonion": ("chin", (0, 0.2, 1)),
    "menton": ("chin", (0, -1, 0)),
    "supraorbital": ("rim_upper", (0.2, 0, 1)),
    "orbitale": ("rim_lower", (0.1, 0.3, 1)),
    "ectoconchion": ("rim_outer", (0.3, 0, 1)),
    "malar": ("malar", (0.7, 0, 0.7)),
    "zygion": ("arch", (1, 0, 0)),
    "mastoid": ("mastoid_tip", (0, -1, 0)),
    "condyle": ("condyle", (0, 1, 0)),
    "coronoid": ("coronoid", (0, 1, 0)),
    "gonion": ("angle", (1, -0.6, -0.6)),
    "mid_ramus": ("ramus", (1, 0, 0)),
    "mid_border": ("border_premolar", (1, -0.3, 0.5)),
}
"""Each is where the surface lies in a direction from a knot."""


def mandible(points: Points, sizes: Proportions) -> Field:
    at = _folded(points)
    teeth, gum = _row(sizes, "lower_"), _row(sizes, "lower_gum_")
    border = [sizes["chin"], *_row(sizes, "border_", ARCH[1:])]
    around = ("angle", "ramus_back", "neck", "notch", "coronoid", "ramus_front")
    outline = [gum[-1], border[-1], *(sizes[name] for name in around), gum[-1]]
    ramus = torch.stack([plate(at, sizes["ramus"], *outline[k : k + 2]) for k in range(8)]).amin(0)
    head = rod(at, sizes["condyle_inner"], sizes["condyle"], sizes["condyle_outer"])
    condyle = joined(5, head, rod(at, sizes["neck"], sizes["condyle"]))
    return joined(1.5, wall(at, gum, border), wall(at, teeth, gum), ramus, condyle)


def cranium(points: Points, sizes: Proportions) -> Field:
    at = _folded(points)

    def through(*names: str) -> Field:
        return rod(at, *(sizes[name] for name in names))

    def between(*names: str) -> Field:
        return plate(at, *(sizes[name] for name in names))

    vault = joined(
        10,
        egg(at, sizes["parietal"], 2.25),
        egg(at, sizes["frontal"], 2.3),
        egg(at, sizes["occipital"]),
        egg(at, sizes["temporal"], 2.5),
    )
    core = joined(8, vault, egg(at, sizes["midface"], 2.6), egg(at, sizes["maxilla"], 2.6))
    core = carved(8, core, egg(at, sizes["temporal_fossa"]))
    cheek = joined(
        2,
        between("rim_lower_outer", "malar", "jugal"),
        between("rim_lower_outer", "rim_outer", "jugal"),
        between("rim_lower_outer", "malar", "rim_lower"),
        between("buttress", "malar", "rim_lower"),
        between("jugal", "malar", "arch"),
        between("rim_upper", "rim_upper_outer", "temple"),
        between("rim_outer", "rim_upper_outer", "temple"),
        *(between(*ORBIT_RIM[k : k + 2], "orbit_floor") for k in (4, 5, 6)),
        through(*CHEEK_ARCH),
    )
    nose = joined(
        2,
        through(*NOSE_RIM),
        between("nasal_root", "nasal_tip", "rim_inner"),
        between("aperture_upper", "nasal_tip", "rim_inner"),
        between("aperture_upper", "rim_lower_inner", "rim_inner"),
        between("aperture_upper", "rim_lower_inner", "aperture_side"),
    )
    teeth, gum = _row(sizes, "upper_"), _row(sizes, "upper_gum_")
    above = [sizes[name] for name in ("aperture_lower", "aperture_side", "buttress", "pterygoid")]
    jaw = joined(4, carved(4, core, egg(at, sizes["palate"])), wall(at, above, gum))
    solid = joined(
        5,
        joined(1.5, jaw, wall(at, teeth, gum)),
        joined(2, through(*ORBIT_RIM, ORBIT_RIM[0]), cheek, nose),
        rod(at, sizes["orbit"] - at.new_tensor([-1, 0, 12, 0]), sizes["orbit_apex"])
        - ORBIT_WALL_MM,
        through("glabella", "rim_upper_inner"),
        through("pterygoid", "pterygoid_root"),
        through("mastoid", "mastoid_tip"),
    )
    # The orbit is a cone that is wider than it is high, and the nose's opening goes straight in.
    centre = sizes["orbit"][:3]
    narrowed = centre + (at - centre) * at.new_tensor([0.9, 1, 1])
    orbit = rod(narrowed, *(sizes[name] for name in ("orbit_front", "orbit", "orbit_apex")))
    flattened = torch.cat([at[:, :2], at[:, 2:].clamp(max=sizes["airway_top"][2])], 1)
    airway = rod(flattened, sizes["airway_top"], sizes["airway_floor"])
    for hollow in (orbit, airway, through("ear_canal", "ear_drum")):
        solid = carved(2.5, solid, hollow)
    return carved(1, solid, mandible(points, sizes) - JOINT_GAP_MM)


def regions(points: Points, sizes: Proportions, is_mandible: Tensor) -> dict[str, Field]:
    at, lower = _folded(points), is_mandible.to(points)

    def near(reach_mm: float, *names: str) -> Field:
        """1 within the reach, and 0 at twice that."""
        return (2 - rod(at, *(sizes[name] for name in names)) / reach_mm).clamp(0, 1)

    upper = 1 - lower
    teeth = torch.maximum(
        *(near(2, *(f"{jaw}_{tooth}" for tooth in ARCH)) for jaw in ("upper", "lower"))
    )
    found = {
        "orbits": near(3, "orbit", "orbit_apex"),
        "nose": torch.maximum(
            near(3, "nasal_root", *NOSE_RIM), near(3, "airway_top", "airway_floor")
        ),
        "cheekbones": near(5, "malar", *CHEEK_ARCH[:3]),
        "maxilla": near(8, *(f"upper_gum_{tooth}" for tooth in ARCH)),
    }
    face = torch.stack(list(found.values())).amax(0)
    above = ((at[:, 1] - sizes["ear_canal"][1]) / 10).clamp(0, 1)
    behind = ((sizes["buttress"][2] - at[:, 2]) / 10).clamp(0, 1)
    found |= {"vault": above * (1 - face), "base": (1 - above) * behind * (1 - face)}
    return {name: upper * weights for name, weights in found.items()} | {
        "mandible": lower,
        "cranium": upper,
        "teeth": teeth,
        "chin": lower * near(7, "chin", "border_canine"),
    }


def _folded(points: Points) -> Points:
    return torch.cat([points[:, :1].abs(), points[:, 1:]], 1)


def _row(sizes: Proportions, prefix: str, teeth: tuple[str, ...] = ARCH) -> list[Tensor]:
    return [sizes[prefix + tooth] for tooth in teeth]
