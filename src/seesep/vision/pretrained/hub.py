"""Finds the files of pretrained models in a folder or on the Hugging Face hub.

Only safetensors and ONNX files are read, and no code of a model's repository is run.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from seesep.config import CONFIG_DIR, Settings, load_yaml
from seesep.errors import InputError, SeesepError, warn
from seesep.runtime.log import PROGRESS

NONE = "none"
_NETWORK_FILES = ("config.json", "model.safetensors")
_FILES = {"faces": ("face_detection_yunet_2023mar.onnx",)}
PREPROCESSING = "preprocessor_config.json"
_WITHOUT = {
    "detector": "players are found by their motion alone",
    "classifier": "instruments are not recognised",
    "faces": "the places of mouths are estimated",
}
_WAIT_S = 4.0


class ModelSettings(Settings):
    """`configs/method/_models.yaml` explains each key."""

    detector: str
    classifier: str
    faces: str


class ModelUnavailable(SeesepError):
    """A model is not on this machine, and could not be fetched."""


class HubUnreachable(ModelUnavailable):
    """The hub does not answer, so no other model needs to be tried."""


@dataclass(frozen=True)
class Model:
    """A model whose files are here. `path` is its folder, or its one file."""

    name: str
    path: Path
    device: str = "cpu"


@cache
def default_models() -> ModelSettings:
    """Those of `configs/method/_models.yaml`."""
    return ModelSettings.parse(load_yaml(CONFIG_DIR / "method" / "_models.yaml")["models"])


def available_models(settings: ModelSettings) -> dict[str, Model]:
    """The models by role, fetched if need be. One warning names those that cannot be had."""
    if os.environ.get("SEESEP_NO_MODELS"):
        return {}
    found, missing, cause = {}, list[str](), None
    for role, name in settings:
        if name == NONE:
            continue
        if model := find_model(role, name):
            found[role] = model
            continue
        outcome = cause if isinstance(cause, HubUnreachable) else _fetch_once(role, name)
        if isinstance(outcome, Model):
            found[role] = outcome
        else:
            missing, cause = [*missing, role], outcome
    if missing:
        warn(
            f"no {' or '.join(missing)} model ({cause}), so {_WITHOUT[missing[0]]}; "
            "see seesep models --help"
        )
    return found


def is_hub_name(name: str) -> bool:
    """Whether it has the form `owner/model`."""
    return bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name)) and ".onnx" not in name


def find_model(role: str, name: str) -> Model | None:
    """A model that is on this machine; None if it has to be fetched. No request is made."""
    from huggingface_hub import try_to_load_from_cache

    files, path = _FILES.get(role, _NETWORK_FILES), Path(name).expanduser()
    if path.is_file() and path.suffix == ".onnx" and role == "faces":
        return Model(name, path)
    if path.is_dir():
        if absent := [file for file in files if not (path / file).is_file()]:
            raise InputError(f"models.{role}={name}: this folder has no {absent[0]}")
        return Model(name, path / files[0] if role == "faces" else path)
    if path.exists() or not is_hub_name(name):
        raise InputError(f"models.{role}={name}: neither a model's folder nor a name on the hub")
    cached = [try_to_load_from_cache(name, file) for file in files]
    if not all(isinstance(file, str) for file in cached):
        return None
    first = Path(str(cached[0]))
    return Model(name, first if role == "faces" else first.parent)


def fetch_model(role: str, name: str) -> Model:
    """Download a model into the hub's cache, with its size and progress on standard error."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import EntryNotFoundError

    files = _FILES.get(role, _NETWORK_FILES)
    size_mb = _size_bytes(name, files[-1]) / 1e6
    PROGRESS.info("Fetching the %s model %s (%.1f MB) from Hugging Face, once", role, name, size_mb)
    try:
        with quiet_libraries(progress=True):
            for file in (*[PREPROCESSING] * (role != "faces"), *files):
                try:
                    hf_hub_download(name, file)
                except EntryNotFoundError:
                    if file != PREPROCESSING:  # timm's models have theirs in the config
                        raise
    except Exception as error:  # each release of the hub's client has other classes
        raise ModelUnavailable(f"{name}: its download failed: {first_line(error)}") from None
    if (model := find_model(role, name)) is None:
        raise ModelUnavailable(f"{name}: is not in the hub's cache after its download")
    return model


@cache
def _fetch_once(role: str, name: str) -> Model | ModelUnavailable:
    try:
        return fetch_model(role, name)
    except ModelUnavailable as error:
        return error


def _size_bytes(name: str, file: str) -> int:
    """Asked in a thread, as a look-up of the host's name obeys no timeout."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    answers: SimpleQueue[Any] = SimpleQueue()

    def ask() -> None:
        try:
            answers.put(get_hf_file_metadata(hf_hub_url(name, file), timeout=_WAIT_S))
        except Exception as error:
            answers.put(error)

    Thread(target=ask, name="seesep-hub", daemon=True).start()
    try:
        answer = answers.get(timeout=_WAIT_S)
    except Empty:
        answer = TimeoutError()
    if not isinstance(answer, Exception):
        return answer.size or 0
    if status := getattr(getattr(answer, "response", None), "status_code", None):
        raise ModelUnavailable(f"the hub answers {status} for {name}")
    raise HubUnreachable("the hub cannot be reached")


@contextmanager
def quiet_libraries(*, progress: bool = False) -> Iterator[None]:
    """The hub's client advises a token, and transformers turns its bars off along with its own."""
    from huggingface_hub import logging, utils

    level, were_off = logging.get_verbosity(), utils.are_progress_bars_disabled()
    logging.set_verbosity_error()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if not (progress or were_off):
            utils.enable_progress_bars()


def first_line(error: Exception) -> str:
    """Of a library's message, which may be a page long."""
    return str(error).strip().partition("\n")[0] or type(error).__name__
