"""Chooses the device to work on, and checks that this build of torch can use it."""

import re
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch

from seesep.errors import ConfigError, is_out_of_memory, warn

_NO_KERNELS = re.compile("no kernel image|not compatible|not supported|invalid device function")


def pick_device(name: str | torch.device) -> torch.device:
    """A device that exists and works. `auto` is the GPU if there is such a one."""
    if name == "auto":
        if not torch.cuda.is_available():
            return torch.device("cpu")
        if fault := gpu_fault(torch.device("cuda")):
            warn(f"using the CPU, because {fault}")
        return torch.device("cpu" if fault else "cuda")
    try:
        device = torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ConfigError(f"device={name}: this machine has no such device") from None
    if device.type == "cuda" and (fault := gpu_fault(device)):
        raise ConfigError(f"device={name}: {fault}")
    return device


def gpu_type() -> str | None:
    """The kind of GPU that torch lists, `cuda` or Apple's `mps`, if any."""
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else None


def gpu_fault(device: torch.device) -> str | None:
    """Why a GPU that torch lists cannot be used, with the remedy; None if it can.

    torch also lists cards that it has no kernels for, so one has to be launched to find out.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # torch's own says the same at length
            if _launch(device):
                return None
        cause = "it gives wrong results"
    except (RuntimeError, AssertionError) as error:
        cause = str(error).strip().partition("\n")[0]
        if is_out_of_memory(error):
            return "the GPU has no free memory; end the programs that hold it"
    if _NO_KERNELS.search(cause):
        return (
            f"torch {torch.__version__} has no kernels for this GPU; install builds of torch, "
            "torchvision and torchaudio that have, all three with one command "
            "(for a V100 or an older card, those for CUDA 12.6)"
        )
    return f"torch cannot use the GPU ({cause}); check its driver with nvidia-smi"


def in_full_precision(like: torch.Tensor) -> AbstractContextManager[object]:
    """Turns autocast off on the device of `like`, if that has it."""
    if not torch.amp.is_autocast_available(like.device.type):
        return nullcontext()
    return torch.autocast(like.device.type, enabled=False)


@cache
def _launch(device: torch.device) -> bool:
    ones = torch.ones(1, 1, 4, 4, device=device)
    return float(torch.nn.functional.conv2d(ones @ ones, ones).sum()) == 64
