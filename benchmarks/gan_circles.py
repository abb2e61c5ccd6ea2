"""The red-circle experiment of Shamai et al. 2019, section 6: is masked damage learned?

python -m benchmarks.gan_circles [--steps N] [--picture FILE.png]
"""

import argparse
import functools
import tempfile

import numpy as np
import torch
from PIL import Image, ImageDraw

from benchmarks.support.measuring import print_table
from headsmith.models.gan.examples import Example, TrainingSet
from headsmith.models.gan.generator import Stage, WholeLevels
from headsmith.models.gan.lessons import WholeLesson
from headsmith.models.tensors import section
from headsmith.models.training.devices import train
from headsmith.schemas.gan import WholeShape, WholeTraining
from headsmith.schemas.training import LoopSettings
from headsmith.store.locations import Location

SIZE, PICTURES, SAMPLES = 32, 10_000, 1000
SHAPE = WholeShape(size=SIZE, linear_rank=0, most_channels=32, channel_budget=512)
COLOURS = ("red", "green", "blue")


def drawing(seed: int) -> Example:
    """A green square, a blue triangle and a red circle, which the mask leaves out."""
    random = np.random.default_rng(seed)
    picture, mask = Image.new("RGB", (SIZE, SIZE)), Image.new("L", (SIZE, SIZE), 255)
    pen = ImageDraw.Draw(picture)
    square, triangle, circle = (
        (*random.integers(4, SIZE - 4, 2).tolist(), int(random.integers(4, 8))) for _ in COLOURS
    )
    pen.regular_polygon(square, 4, fill=(0, 255, 0))
    pen.regular_polygon(triangle, 3, fill=(0, 0, 255))
    pen.circle(circle[:2], circle[2] - 1, fill=(255, 0, 0))
    ImageDraw.Draw(mask).circle(circle[:2], circle[2], fill=0)
    colours = torch.tensor(np.array(picture)).permute(2, 0, 1) / 127.5 - 1
    return Example(colours, torch.tensor(np.array(mask))[None] / 255, torch.zeros(0))


def generated(masks: bool, steps: int) -> torch.Tensor:
    loop = LoopSettings(steps=steps, batch_size=16, learning_rate=0.01, max_gradient_norm=100)
    settings = WholeTraining(shape=SHAPE, loop=loop, masks=masks, augment=0, growth_share=0.5)
    data = TrainingSet(PICTURES, drawing, lambda own: own / 2 + 0.5, mirror=False)
    with tempfile.TemporaryDirectory() as folder:
        state = train(functools.partial(WholeLesson, settings, data), loop, Location.parse(folder))
    generator = WholeLevels(SHAPE, 0, symmetric=False).requires_grad_(False)
    generator.load_state_dict(section(state, "average."))
    random = torch.Generator().manual_seed(1)
    latents = torch.randn(SAMPLES, SHAPE.latent, generator=random)
    return torch.cat([generator(some, Stage(SIZE), random) for some in latents.split(50)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--picture")
    options = parser.parse_args()
    sets = {
        "training pictures": torch.stack([drawing(seed).picture for seed in range(SAMPLES)]),
        "without masks": generated(False, options.steps),
        "with masks": generated(True, options.steps),
    }
    rows = {}
    for name, pictures in sets.items():
        # A colour counts if it is strongest, and a quarter of the way from black to full.
        strength, which = pictures.max(1)
        rows[name] = [100 * ((which == own) & (strength > -0.5)).float().mean() for own in range(3)]
    print_table("% of pixels", COLOURS, rows, digits=3)
    if options.picture:
        sheet = torch.cat([torch.cat(list(own[:16]), 2) for own in sets.values()], 1)
        pixels = ((sheet.clamp(-1, 1) + 1) * 127.5).byte().permute(1, 2, 0).numpy()
        Image.fromarray(pixels.repeat(3, 0).repeat(3, 1)).save(options.picture)


if __name__ == "__main__":
    main()
