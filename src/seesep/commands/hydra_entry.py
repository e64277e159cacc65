"""`seesep train` and `seesep evaluate`, which speak Hydra."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seesep.config import CONFIG_DIR
from seesep.errors import ConfigError


def launch(command: str, words: Sequence[str]) -> None:
    """Hand `words` to Hydra, for one run or a sweep of `command`."""
    task = {"train": _train, "evaluate": _evaluate}[command]
    argv, sys.argv = sys.argv, [f"seesep {command}", *words]
    # Otherwise Hydra prints a traceback and exits by itself.
    full_error, os.environ["HYDRA_FULL_ERROR"] = os.environ.get("HYDRA_FULL_ERROR", "0"), "1"
    try:
        hydra.main(str(CONFIG_DIR), command, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(_brief(error)) from None
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


def plain_config(config: DictConfig) -> dict[str, Any]:
    """A job's settings with interpolations resolved, less its folder, which Hydra works out."""
    plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return {key: value for key, value in plain.items() if key not in ("output_dir", "hydra")}


def _job_folder() -> Path:
    folder = Path(HydraConfig.get().runtime.output_dir)
    return folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder


def _train(config: DictConfig) -> float | None:
    from seesep.training.run import MODEL_FILE, is_first_process, resume, train

    plain, folder = plain_config(config), _job_folder()
    if (stopped := plain.pop("resume")) is None:
        results = train(plain, folder)
    else:
        folder = Path(str(stopped))
        results = resume(folder)
    if is_first_process():
        for name, value in results.items():
            if isinstance(value, float) and name != "objective":
                print(f"{name}: {value:.4g}")
        print(f"Saved {folder / MODEL_FILE}")
    return results.get("objective")


def _evaluate(config: DictConfig) -> float | None:
    from seesep.evaluation.setup import evaluate

    folder = _job_folder()
    summary = evaluate(plain_config(config), folder)
    print(f"Results are in {folder}")
    return summary.get("objective")


def _brief(error: Exception) -> str:
    text = str(error).partition("Config search path:")[0].partition("To append to your config")[0]
    if text.startswith("Could not override"):
        text += "There is no such setting; --cfg job lists them."
    return " ".join(text.partition("See https://")[0].split())
