"""What a model gives the training loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from jaxtyping import Float
from torch import Tensor, nn

Batch = TypeVar("Batch")


@dataclass(frozen=True)
class Objective(Generic[Batch]):
    """One optimiser's work. A GAN has two, which take turns on each batch."""

    network: nn.Module
    terms: Callable[[Batch], dict[str, Tensor]]
    """The weighted terms of the loss, by the names under which they are logged. With none,
    the optimiser sits this step out."""
    betas: tuple[float, float] = (0.9, 0.99)
    learning_rate_factor: float = 1.0


class Lesson(ABC, Generic[Batch]):
    """Networks, examples and losses.

    For a resumed run to end like an unbroken one, whatever changes must be in `networks`, and
    random draws must come from torch's default generators, which the loop seeds at each step.
    """

    networks: nn.Module
    example_count: int

    @abstractmethod
    def batch(self, indices: Sequence[int], step: int) -> Batch:
        """These examples, on the networks' device."""

    @abstractmethod
    def objectives(self) -> Sequence[Objective[Batch]]: ...

    @abstractmethod
    def pictures(self) -> dict[str, Float[Tensor, "channel height width"]]:
        """Samples from 0 to 1, for TensorBoard. The networks are in evaluation mode."""

    def after_step(self, step: int) -> None:
        """Called without gradients once every optimiser has stepped, as to average weights."""

    def validation(self) -> dict[str, float]:
        """Errors to log with each set of pictures. The networks are in evaluation mode."""
        return {}
