"""`seesep train` and `seesep evaluate`, which speak Hydra."""

import gc
import os
import sys
import traceback
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from seesep.commands.overrides import is_override, with_quoted_paths
from seesep.commands.reporting import describe
from seesep.commands.sweeps import (
    Refusal,
    asked_for,
    expand_checkpoints,
    is_own_folder,
    mark_folder,
    plain_config,
    typed_keys,
)
from seesep.config import CONFIG_DIR
from seesep.errors import ConfigError, SeesepError
from seesep.runtime.log import show_log
from seesep.runtime.run_folder import CONFIG_FILE
from seesep.runtime.shell import path_word, shell_word


def launch(command: str, words: Sequence[str]) -> None:
    """Hand `words` to Hydra, for one run or a sweep of `command`."""
    task = {"train": _train, "evaluate": _evaluate}[command]
    # Hydra's parser refuses overrides on both sides of a flag.
    words = sorted(with_quoted_paths(expand_checkpoints(words)), key=is_override)
    argv, sys.argv = sys.argv, [f"seesep {command}", *words]
    # Otherwise Hydra prints a traceback and exits by itself.
    full_error, os.environ["HYDRA_FULL_ERROR"] = os.environ.get("HYDRA_FULL_ERROR", "0"), "1"
    try:
        try:
            # Python 3.14 checks that each help text is a string, and one of Hydra 1.3's is not.
            with patch.object(ArgumentParser, "_check_help", lambda *_: None, create=True):
                hydra.main(str(CONFIG_DIR), command, version_base="1.3")(task)()
        except Refusal as refusal:
            raise (refusal.__cause__ or refusal) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(_brief(error)) from None
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, full_error


@contextmanager
def _job(plain: dict[str, Any], *, first_process: bool = True) -> Iterator[tuple[Path, bool]]:
    """The job's folder, and whether it holds an earlier try of the same job of a sweep."""
    show_log()  # a job of a launcher has a process of its own
    hydra_config = HydraConfig.get()
    folder = Path(hydra_config.runtime.output_dir)
    folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    if OmegaConf.is_missing(hydra_config.job, "num"):
        try:
            yield folder, False
        except Exception as error:  # Hydra would add a line with all the overrides
            raise Refusal from error
        finally:
            if first_process:
                with suppress(OSError):
                    folder.rmdir()  # Hydra made it; it is empty after a refusal or a resume
        return
    if first_process:
        print(f"Job {hydra_config.job.num}:", *hydra_config.overrides.task, flush=True)
        mark_folder(folder, plain)
    gc.collect()  # a trainer and its module hold each other
    try:
        yield folder, is_own_folder(folder, plain) and (folder / CONFIG_FILE).exists()
    except Exception as error:  # Hydra goes on with the others, and reports only the first
        print(f"Job {hydra_config.job.num} failed: {describe(error)}", file=sys.stderr, flush=True)
        if _has_siblings():  # they may still be in this job, and would never meet the next one
            raise Refusal from error
        _free_frames(error)
        raise


def _has_siblings() -> bool:
    """Whether torchrun or srun has started this whole sweep in several processes."""
    processes = int(os.environ.get("WORLD_SIZE", os.environ.get("SLURM_NTASKS", 1)))
    return processes > 1 and "SUBMITIT_EXECUTOR" not in os.environ


def _free_frames(error: BaseException | None) -> None:
    """Hydra keeps a failed job's error, whose frames would hold its tensors through later jobs."""
    pending, seen = [error], set()
    while pending:
        if (error := pending.pop()) is not None and id(error) not in seen:
            seen.add(id(error))
            if not isinstance(error, SeesepError) or os.environ.get("SEESEP_DEBUG"):
                error.add_note("".join(traceback.format_tb(error.__traceback__)))
            error.__traceback__ = None
            pending += [error.__cause__, error.__context__]


def _train(config: DictConfig) -> float | None:
    from seesep.media.text import read_json
    from seesep.training.resuming import hardware_of
    from seesep.training.run import MODEL_FILE, is_first_process, resume, train

    plain = plain_config(config)
    with _job(plain, first_process=is_first_process()) as (folder, again):
        try:
            if plain["resume"] is not None:
                stopped, typed = Path(str(plain["resume"])), HydraConfig.get().overrides.task
                folder = folder if "output_dir" in typed_keys(typed) else stopped
                results = resume(stopped, asked_for(plain, typed), into=folder)
            elif again and (folder / MODEL_FILE).exists():
                print(f"{folder} is already done")
                return read_json(folder / "training.json").get("objective")
            elif again:
                results = resume(folder, hardware_of(plain))
            else:
                results = train({key: plain[key] for key in plain if key != "resume"}, folder)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(_way_to_go_on(folder)) from None
    if is_first_process():
        for name, value in results.items():
            if isinstance(value, float) and name != "objective":
                print(f"{name}: {value:.4g}")
        print(f"Saved {folder / MODEL_FILE}")
    return results.get("objective")


def _way_to_go_on(folder: Path) -> str:
    hydra_config = HydraConfig.get()
    if not OmegaConf.is_missing(hydra_config.job, "num"):
        words = [word for word in sys.argv[1:] if not word.startswith("output_dir=")]
        sweep = path_word(Path(hydra_config.sweep.dir), "output_dir")
        return f"go on with: seesep train {' '.join([*map(shell_word, words), sweep])}"
    if (folder / CONFIG_FILE).exists():
        return f"go on with: seesep train {path_word(folder, 'resume')}"
    return "training had not begun; run the same command again"


def _evaluate(config: DictConfig) -> float | None:
    from seesep.evaluation.setup import SUMMARY_FILE, evaluate
    from seesep.media.text import read_json

    plain = plain_config(config)
    with _job(plain) as (folder, again):
        if again and (folder / SUMMARY_FILE).exists():
            print(f"{folder} is already done")
            return read_json(folder / SUMMARY_FILE).get("objective")
        typed = typed_keys(HydraConfig.get().overrides.task)
        summary = evaluate(plain, folder, typed=typed, again=again)
    print(f"Results are in {folder}")
    return summary.get("objective")


def _brief(error: Exception) -> str:
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key}: must be given"
    missing = error.missing_cfg_file if isinstance(error, MissingConfigException) else None
    if missing and missing.startswith(("hydra/sweeper/", "hydra/launcher/")):
        return f"{missing}: is not installed; sweep= needs pip install 'seesep[sweep]'"
    text = str(error).partition("Config search path:")[0].partition("To append to your config")[0]
    if text.startswith("Could not override"):
        text += " There is no such setting; --cfg job lists them."
    return " ".join(text.partition("See https://")[0].split())
