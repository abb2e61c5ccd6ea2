"""Fill the caches with every model that a run would fetch, so that a worker needs no network.

    python infra/fetch_models.py

They go to HEADSMITH_CACHE and HF_HOME.
"""

from huggingface_hub import hf_hub_download

from headsmith import builtin_head
from headsmith.models.landmarks.weights import ensure_weights
from headsmith.models.training.resnet import PUBLISHED

if __name__ == "__main__":
    print("Face models:", ensure_weights())
    print("Head model:", builtin_head().name)
    for backbone in PUBLISHED.values():
        print("Backbone:", hf_hub_download(backbone, "model.safetensors"))
