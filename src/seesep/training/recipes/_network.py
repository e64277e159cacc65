"""The recipe of the mask networks: initial weights, the rounds, then the stop rule."""

from contextlib import suppress
from pathlib import Path

from torchvision.models import ResNet18_Weights

from seesep.checkpoint import load_checkpoint, load_tensors
from seesep.errors import ConfigError, InputError
from seesep.methods import build_method
from seesep.methods._network.method import NetworkMethod
from seesep.metrics.separation import audible
from seesep.models.resnet import VisualStream
from seesep.scene import Scene
from seesep.training.callbacks.state import LATEST_FILE, STATE_FILE
from seesep.training.mix_and_separate import FIRST_ROUND_FILE, MixAndSeparate
from seesep.training.run import Run, is_first_process, save_model
from seesep.training.solo_data import SoloData
from seesep.training.trainer import fit_module

_FEWEST_COUNTS = 3  # the stop rule meets solos, duets and trios even if training had only duets


def fit(run: Run) -> NetworkMethod:
    """Train `run.method`, or go on from the state in the run's folder."""
    method = run.method
    assert isinstance(method, NetworkMethod)  # only their recipes lead here
    if run.settings.num_mix == 1 and method.rounds[1]:
        raise ConfigError("num_mix=1: P-Net learns from earlier sounds, so it needs two or more")
    method.reset(run.settings.seed)
    if not (run.folder / STATE_FILE).exists():
        load_resnet(method.network.vision, method.settings.picture.weights)
    module = MixAndSeparate(method, SoloData.of(run, method.settings))
    figures = fit_module(run, module, module.steps)
    method.trained = True
    if is_first_process():
        scenes = _counting_scenes(run)
        run.results.update(figures, objective=figures["val/si_sdr_gain_db"])
        run.results.update(method.calibrate(scenes))
        if (run.folder / FIRST_ROUND_FILE).exists():
            _finish_first_round(run, scenes)
        (run.folder / LATEST_FILE).unlink(missing_ok=True)
    return method


def _finish_first_round(run: Run, scenes: list[tuple[Scene, int]]) -> None:
    """Save M-Net as the first round left it: the model that `method=mnet` would have trained."""
    first = load_checkpoint(run.folder / FIRST_ROUND_FILE)
    training = first.method["training"] | {"steps": first.training["step"]}
    config = first.method | {"name": "mnet", "plus": False, "training": training}
    mnet = build_method(config, device=run.method.device)
    assert isinstance(mnet, NetworkMethod)
    mnet.load_state_dict(first.state)
    save_model(run, mnet, run.folder / "mnet", mnet.calibrate(scenes))
    (run.folder / FIRST_ROUND_FILE).unlink()


def load_resnet(vision: VisualStream, weights: str) -> None:
    """Give the trunk its first weights: `imagenet`, `none`, or the path of a state dict."""
    if weights == "none":
        return
    if weights != "imagenet":
        state = load_tensors(Path(weights))
    else:
        try:
            state = dict(
                ResNet18_Weights.IMAGENET1K_V1.get_state_dict(check_hash=True, weights_only=True)
            )
        except (OSError, RuntimeError) as error:
            raise ConfigError(
                f"method.picture.weights=imagenet: torchvision could not fetch them ({error}); "
                "give the path of a ResNet-18 state dict, or none for random weights"
            ) from None
    try:
        vision.load_resnet18(state)
    except RuntimeError:
        raise InputError(f"{weights}: not the state dict of torchvision's resnet18") from None


def _counting_scenes(run: Run) -> list[tuple[Scene, int]]:
    """Validation scenes with one sound, two and so on, as far as the split has enough."""
    scenes = []
    for count in range(1, max(run.settings.num_mix, _FEWEST_COUNTS) + 1):
        with suppress(ConfigError):
            mixtures = run.dataset.mixtures("val", count, run.settings.val_mixtures, 0)
            examples = map(run.dataset.load, mixtures)
            scenes += [(one.scene, count) for one in examples if audible(one.stems).all()]
    return scenes
