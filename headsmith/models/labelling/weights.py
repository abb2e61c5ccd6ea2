"""The networks as files, which carry their own shape."""

import json

import safetensors.torch
import torch

from headsmith.errors import ModelError
from headsmith.models.choice import ModelRef
from headsmith.models.labelling.networks import LandmarkNetwork, NormalNetwork
from headsmith.models.weights import frozen, metadata, read_weights
from headsmith.schemas.labelling import LandmarkShape, NetworkShape

Network = LandmarkNetwork | NormalNetwork

FORMAT_VERSION = 1
HEADER = "labelling"


def new_network(shape: NetworkShape) -> Network:
    """It leaves torch's generator as it was."""
    with torch.random.fork_rng([]):
        return LandmarkNetwork(shape) if isinstance(shape, LandmarkShape) else NormalNetwork(shape)


def weights_bytes(network: Network) -> bytes:
    """Matrices and kernels are stored in half precision."""
    tensors = {
        name: (values.half() if values.ndim > 1 else values).cpu().contiguous()
        for name, values in network.state_dict().items()
    }
    header = {"format_version": FORMAT_VERSION, "shape": network.shape.model_dump()}
    return safetensors.torch.save(tensors, {HEADER: json.dumps(header)})


def load_network(model: ModelRef, device: torch.device | str = "cpu") -> Network:
    """A `landmarks` or `normals` model, frozen. Raises `ModelError`."""
    data, [(place, _), *_] = model.read(), model.places.values()
    try:
        header = json.loads(metadata(data, HEADER))
        if header["format_version"] > FORMAT_VERSION:
            raise ModelError(f"{place} was written by a newer headsmith. Upgrade to use it.")
        kind = LandmarkShape if model.kind == "landmarks" else NetworkShape
        shape = kind.model_validate(header["shape"])
        network = frozen(lambda: new_network(shape), read_weights(data))
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ModelError(
            f"{place} is damaged, or is not a {model.kind} network. "
            f"`headsmith train {model.kind}` makes one."
        ) from error
    return network.to(device)
