"""Makes a `pixelplayer` of the three weight files that the Sound of Pixels code saves."""

from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from torch import Tensor

from seesep.checkpoint import load_tensors
from seesep.config import CONFIG_DIR, load_config, merge
from seesep.errors import ConfigError, InputError
from seesep.methods import Method, build_method
from seesep.models.masking import MaskKind
from seesep.models.pixelplayer import from_authors

NETS = ("sound", "frame", "synthesizer")
_COUNTER = "num_batches_tracked"  # which old releases of torch did not save


def weight_files(paths: list[Path]) -> list[Path]:
    """The files of `NETS`: as given, or a folder's `*_best.pth`, or else its `*_latest.pth`."""
    if len(paths) == len(NETS):
        by_name = {path.name.partition("_")[0]: path for path in paths}
        return [by_name[net] for net in NETS] if by_name.keys() == set(NETS) else paths
    if len(paths) != 1 or not paths[0].is_dir():
        raise InputError(f"{paths[0]}: give a folder, or three files: {', '.join(NETS)}")
    for suffix in ("best", "latest"):
        files = [paths[0] / f"{net}_{suffix}.pth" for net in NETS]
        if all(file.exists() for file in files):
            return files
    raise InputError(f"{paths[0]}: does not hold {', '.join(f'{net}_best.pth' for net in NETS)}")


def import_weights(files: list[Path], *, mask: MaskKind) -> Method:
    """A trained method with the authors' front end, and with k and the depth of these weights."""
    states = [_state(path) for path in files]
    marks = ("bn0.weight", "features.0.weight", "scale")
    for path, net, state, mark in zip(files, NETS, states, marks, strict=True):
        if mark not in state:
            raise InputError(
                f"{path}: not the {net} network of Sound of Pixels (unet, resnet18dilated, linear)"
            )
    weights, widths = from_authors(*states), list[int]()
    while (key := f"sound.down.{len(widths)}.0.weight") in weights:
        widths.append(len(weights[key]))
    experiment: Any = OmegaConf.load(CONFIG_DIR / "experiment" / "sound_of_pixels.yaml")
    authors: Any = OmegaConf.to_container(experiment.method)
    own = {"mask": mask, "components": weights["scale"].numel(), "unet_widths": widths}
    try:
        method = build_method(merge(load_config("method", "pixelplayer"), authors | own))
    except ConfigError as error:
        raise InputError(f"{files[0]}: not a network that seesep can build: {error}") from None
    wanted = {key: value.shape for key, value in method.state_dict().items() if _COUNTER not in key}
    found = {key: value.shape for key, value in weights.items()}
    if misfits := sorted(key for key in wanted | found if wanted.get(key) != found.get(key)):
        path = files[{"sound": 0, "vision": 1}.get(misfits[0].partition(".")[0], 0)]
        raise InputError(f"{path}: does not fit PixelPlayer or the other files, at {misfits[0]}")
    method.load_state_dict(weights)
    return method


def _state(path: Path) -> dict[str, Tensor]:
    state = {}
    for key, value in load_tensors(path).items():
        if not (isinstance(key, str) and isinstance(value, Tensor) and value.isfinite().all()):
            raise InputError(f"{path}: {key} is not a finite tensor")
        if _COUNTER not in key:
            state[key.removeprefix("module.")] = value
    return state
