"""Runs a model of transformers on frames: on a GPU in batches, or on a CPU in its best dtype."""

from collections.abc import Callable, Mapping
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
import torch

from seesep.errors import InputError, is_out_of_memory
from seesep.media.text import read_json
from seesep.runtime.kernel_check import KernelCheck, cpu_has_bfloat16
from seesep.vision.pretrained.hub import PREPROCESSING, Model, first_line, quiet_libraries

Answer = Callable[[Any, torch.Tensor], Any]

_GPU_BATCH = 16
_IN_USE = Lock()  # transformers changes global state of torch while it loads
_held: dict[Model, Any] = {}  # one at most: each takes hundreds of megabytes, and loads quickly
_dtypes: dict[tuple[Model, tuple[int, ...]], torch.dtype] = {}


def batch_size(model: Model) -> int:
    """How many frames to give it at once. A CPU is no faster with more than one."""
    return 1 if model.device == "cpu" else _GPU_BATCH


@torch.no_grad()
def run_network(model: Model, auto_class: str, frames: np.ndarray, answer: Answer) -> Any:
    """`answer(network, pixels)` for uint8 RGB frames.

    A CPU uses bfloat16 if it has that. The first batch of each shape then has its kernels checked,
    and any fault means float32.

    Args:
        model: Its files and its device.
        auto_class: One of transformers' `AutoModelFor...`.
        frames: `(batch, height, width, 3)`.
        answer: Gets the frames as the model was trained on, `(batch, 3, height, width)`.
    """
    pixels, key = _normalised(model, frames).to(model.device), (model, frames.shape)
    with _IN_USE:
        if key not in _dtypes and pixels.is_cpu and cpu_has_bfloat16():
            network = _network(model, auto_class, torch.bfloat16)
            with KernelCheck() as check:
                result = answer(network, pixels.bfloat16())
            if check.fault is None:
                _dtypes[key] = torch.bfloat16
                return result
        dtype = _dtypes.setdefault(key, torch.float32)
        return answer(_network(model, auto_class, dtype), pixels.to(dtype))


def release_network() -> None:
    """Free the memory of the network that ran last."""
    with _IN_USE:
        _held.clear()


@cache
def facts_of(model: Model) -> Mapping[str, Any]:
    """A model's config, with what it says about its input."""
    facts = read_json(model.path / "config.json")
    facts |= facts.get("pretrained_cfg", {})
    if (model.path / PREPROCESSING).exists():
        facts |= read_json(model.path / PREPROCESSING)
    return facts


def _normalised(model: Model, frames: np.ndarray) -> torch.Tensor:
    facts, pixels = facts_of(model), torch.from_numpy(frames) / 255
    if facts.get("do_normalize", True):
        mean = facts.get("image_mean", facts.get("mean", (0.485, 0.456, 0.406)))
        spread = facts.get("image_std", facts.get("std", (0.229, 0.224, 0.225)))
        pixels = (pixels - torch.tensor(mean)) / torch.tensor(spread)
    return pixels.permute(0, 3, 1, 2)


def _network(model: Model, auto_class: str, dtype: torch.dtype) -> Any:
    if model in _held and _held[model].dtype == dtype:
        return _held[model]
    _held.clear()
    with quiet_libraries(), torch.random.fork_rng(devices=[]):
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            network = getattr(transformers, auto_class).from_pretrained(
                model.path,
                dtype=dtype,
                local_files_only=True,
                trust_remote_code=False,
                use_kernels=False,
                use_safetensors=True,
            )
        except Exception as error:  # a foreign config can make it raise anything
            if is_out_of_memory(error):
                raise
            raise InputError(f"{model.name}: cannot be loaded: {first_line(error)}") from None
    network.eval().requires_grad_(False)
    _held[model] = network.to(model.device, memory_format=torch.channels_last)
    return network
