"""What seesep adds to Hydra's multirun: a check of every job first, and going on after a stop."""

import sys
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from seesep.commands.overrides import quoted
from seesep.config import flattened
from seesep.errors import InputError, OutputError, warn
from seesep.runtime.atomic import write_json
from seesep.runtime.run_folder import CONFIG_FILE

_JOB_FILE = ".job.json"


class Refusal(BaseException):
    """Carries its cause past Hydra, which would make a callback's `Exception` a mere warning."""


class SweepHooks(Callback):
    """`configs/_run.yaml` puts this before and after every multirun."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        try:
            _check_jobs(config)
        except Exception as error:
            raise Refusal from error

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        best = Path(config.hydra.sweep.dir) / "optimization_results.yaml"
        if "n_trials" in config.hydra.sweeper and best.exists():
            print(f"{best}:\n{best.read_text(encoding='utf-8')}", end="")


def plain_config(config: DictConfig) -> dict[str, Any]:
    """A job's settings with interpolations resolved, less its folder, which Hydra works out."""
    values = {str(key): config[key] for key in config if key not in ("output_dir", "hydra")}
    return {
        key: OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        if OmegaConf.is_config(value)
        else value
        for key, value in values.items()
    }


def typed_keys(overrides: Sequence[str]) -> set[str]:
    """The dotted keys that a job's overrides set, even to their defaults."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    return set(flattened({one.key_or_group: one.value() for one in parsed}))


def asked_for(plain: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """The settings that a job's overrides ask for, by dotted key.

    Choosing a config asks for its name, a trainer for its hardware, and an experiment for all.
    """
    from seesep.training.resuming import hardware_of

    settings, asked = flattened(plain), dict[str, Any]()
    for key in typed_keys(overrides) - {"resume", "output_dir", "sweep"}:
        if key == "trainer":
            asked |= hardware_of(plain)
        elif key in ("experiment", "row"):
            asked |= {k: v for k, v in settings.items() if not k.startswith(("trainer.", "resume"))}
        elif f"{key}.name" in settings:
            asked[f"{key}.name"] = settings[f"{key}.name"]
        elif not key.startswith("hydra"):
            asked[key] = settings.get(key)
    return asked


def is_own_folder(folder: Path, plain: dict[str, Any]) -> bool:
    """Whether an earlier try of the same job took `folder`, on any hardware of its kind."""
    from seesep.media.text import read_json
    from seesep.training.resuming import same_job

    if not (folder / _JOB_FILE).exists():
        return False
    run = read_json(folder / CONFIG_FILE) if (folder / CONFIG_FILE).exists() else None
    return same_job(read_json(folder / _JOB_FILE), plain, run)


def mark_folder(folder: Path, plain: dict[str, Any]) -> None:
    """Note whose an empty folder is."""
    if not _is_taken(folder):
        write_json(folder / _JOB_FILE, plain)


def expand_checkpoints(words: Sequence[str]) -> list[str]:
    """Make `checkpoint=FOLDER` a sweep over the finished models under that folder."""
    expanded = []
    for word in words:
        key, _, value = word.partition("=")
        if key == "checkpoint" and value and Path(folder := value.strip("'\"")).is_dir():
            models = _models_under(Path(folder))
            expanded += [f"checkpoint={quoted(models)}"]
            expanded += ["hydra.mode=MULTIRUN"] if len(models) > 1 else []
        else:
            expanded.append(word)
    return expanded


def _models_under(folder: Path) -> list[Path]:
    models = sorted(folder.rglob("model.pt"))
    for log in sorted(folder.rglob("logs")):
        if (log.parent / "config.json").exists() and log.parent / "model.pt" not in models:
            warn(f"{log.parent}: has not finished training, and is left out")
    if not models:
        raise InputError(f"{folder}: holds no finished model.pt (checkpoint)")
    return models


def _is_taken(folder: Path) -> bool:
    return any(folder.glob("[!.]*"))


def _check_jobs(sweep: DictConfig) -> None:
    loader, searching = GlobalHydra.instance().config_loader(), "n_trials" in sweep.hydra.sweeper
    elsewhere = "submitit_folder" in sweep.hydra.launcher
    folders: set[Path] = set()
    for number, overrides in enumerate(_jobs(sweep, searching)):
        job = loader.load_sweep_config(sweep, list(overrides))
        job.hydra.job.num = job.hydra.job.id = number
        plain, folder = plain_config(job), Path(job.hydra.sweep.dir) / str(job.hydra.sweep.subdir)
        # A search's jobs are not known yet; each refuses a taken folder when its turn comes.
        own = not searching and is_own_folder(folder, plain)
        if not (searching or own) and _is_taken(folder):
            raise OutputError(
                f"{folder}: holds a run with other settings, and a run is never overwritten; "
                "choose another output_dir"
            )
        if folder in folders:
            raise OutputError(f"{folder}: would hold two jobs; change hydra.sweep.subdir")
        folders.add(folder)
        if not own:
            _plan(sweep.hydra.job.config_name, plain, overrides, folder, elsewhere)
    if not searching:
        print(f"Jobs in {sweep.hydra.sweep.dir}: {len(folders)}", file=sys.stderr)


def _jobs(sweep: DictConfig, searching: bool) -> Iterator[Sequence[str]]:
    """Every job of a grid. Of a search, each choice and each end of a range, one at a time."""
    words = [f"{key}={value}" for key, value in (sweep.hydra.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    axes: dict[str, list[str]] = {}
    for override in parser.parse_overrides([*words, *sweep.hydra.overrides.task]):
        key = override.get_key_element()
        if override.is_interval_sweep():
            if not searching:
                raise HydraException(f"{override.input_line}: an interval needs sweep=optuna")
            interval: Any = override.value()
            values = [interval.start, interval.end]
        elif override.is_sweep_override():
            values = list(override.sweep_string_iterator())
        else:
            values = [override.get_value_element_as_str()]
        axes[key] = [f"{key}={value}" for value in values]
    if not searching:
        yield from product(*axes.values())
        return
    firsts = {key: values[0] for key, values in axes.items()}
    yield list(firsts.values())
    for key, values in axes.items():
        yield from (list((firsts | {key: value}).values()) for value in values[1:])


def _plan(
    command: str, plain: dict[str, Any], overrides: Sequence[str], folder: Path, elsewhere: bool
) -> None:
    if command == "evaluate":
        from seesep.evaluation.setup import plan as plan_evaluation

        # A login node need not have the GPU that the job will.
        plan_evaluation(plain | {"device": "cpu"} if elsewhere else plain, typed_keys(overrides))
    elif plain["resume"] is None:
        from seesep.training.run import plan

        plan({key: value for key, value in plain.items() if key != "resume"}, folder)
