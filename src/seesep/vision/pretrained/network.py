"""Runs a model of transformers on frames, in bfloat16 where the processor does that well."""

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

_IN_USE = Lock()  # transformers changes global state of torch while it loads
_held: dict[Model, Any] = {}  # one at most: each takes hundreds of megabytes, and loads quickly
_dtypes: dict[tuple[Model, tuple[int, ...]], torch.dtype] = {}


@torch.no_grad()
def run_network(model: Model, auto_class: str, frame: np.ndarray, answer: Answer) -> Any:
    """`answer(network, pixels)` for a uint8 RGB frame.

    The first frame of each shape has its kernels checked, and any fault means float32.

    Args:
        model: Its files.
        auto_class: One of transformers' `AutoModelFor...`.
        frame: `(height, width, 3)`.
        answer: Gets the frame as the model was trained on, `(1, 3, height, width)`.
    """
    pixels, key = _normalised(model, frame), (model, frame.shape)
    with _IN_USE:
        if key not in _dtypes and cpu_has_bfloat16():
            network = _network(model, auto_class, torch.bfloat16)
            with KernelCheck() as check:
                result = answer(network, pixels.bfloat16())
            if check.fault is None:
                _dtypes[key] = torch.bfloat16
                return result
        dtype = _dtypes.setdefault(key, torch.float32)
        return answer(_network(model, auto_class, dtype), pixels.to(dtype))


@cache
def facts_of(model: Model) -> Mapping[str, Any]:
    """A model's config, with what it says about its input."""
    facts = read_json(model.path / "config.json")
    facts |= facts.get("pretrained_cfg", {})
    if (model.path / PREPROCESSING).exists():
        facts |= read_json(model.path / PREPROCESSING)
    return facts


def _normalised(model: Model, frame: np.ndarray) -> torch.Tensor:
    facts, pixels = facts_of(model), torch.from_numpy(frame[None]) / 255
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
    _held[model] = network.eval().requires_grad_(False).to(memory_format=torch.channels_last)
    return network
