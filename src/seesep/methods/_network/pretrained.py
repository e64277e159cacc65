"""The weights that a network starts from: a pretrained trunk, or a whole checkpoint."""

from pathlib import Path

from torch import Tensor, nn
from torchvision.models import ResNet18_Weights

from seesep.checkpoint import load_checkpoint, load_tensors
from seesep.errors import ConfigError, InputError
from seesep.methods._network.settings import PictureSettings
from seesep.models.backbones import CUSTOM, RESNET18, usual_weights
from seesep.models.visual_stream import VisualStream
from seesep.vision.pretrained.hub import ModelUnavailable, fetch_model, find_model, is_hub_name

_FILE_SUFFIXES = (".pth", ".pt", ".bin", ".ckpt", ".safetensors")


def visual_stream(
    components: int, picture: PictureSettings, trunk: nn.Module | None = None
) -> VisualStream:
    """With random weights, but for those of the user's own `trunk`."""
    if trunk is None and picture.backbone == CUSTOM:
        raise ConfigError(
            f"method.picture.backbone={CUSTOM}: the trunk is a module of your own; "
            "in Python, give it as vision= to MPNet or MPNet.from_checkpoint"
        )
    backbone = picture.backbone if trunk is None else trunk
    options = picture.model_dump(include={"frozen", "side_px", "head_cells", "blur_cells"})
    return VisualStream(components, picture.width, backbone=backbone, **options)


def load_trunk(vision: VisualStream, picture: PictureSettings) -> None:
    """Give the trunk the weights that `picture.weights` names."""
    if picture.weights == "none":
        return
    state = _trunk_state(picture)
    try:
        vision.load_trunk(state)
    except (RuntimeError, KeyError):
        raise InputError(
            f"{picture.weights}: not the weights of {picture.backbone} (method.picture.backbone)"
        ) from None


def load_first_weights(network: nn.Module, file: str, optional: tuple[str, ...] = ()) -> None:
    """Take the tensors of a checkpoint. A part that is named in `optional` need not fit."""
    given, own = load_checkpoint(file).state, network.state_dict()
    misfits = {key for key in own | given if _shape(own.get(key)) != _shape(given.get(key))}
    if refused := sorted(key for key in misfits if not key.startswith(optional)):
        raise InputError(
            f"method.training.weights={file}: its tensor {refused[0]} does not fit; "
            "give the method, size and other settings that it was trained with"
        )
    kept = tuple(name for name in optional if any(key.startswith(name) for key in misfits))
    network.load_state_dict({key: own[key] if key.startswith(kept) else given[key] for key in own})


def _shape(tensor: Tensor | None) -> tuple[int, ...] | None:
    return None if tensor is None else tuple(tensor.shape)


def _trunk_state(picture: PictureSettings) -> dict[str, Tensor]:
    name: str | None = picture.weights
    if (name, picture.backbone) == ("imagenet", RESNET18):
        return _torchvision_state()
    if name in ("imagenet", "pretrained"):
        name = usual_weights(picture.backbone)
    if name is None:
        raise ConfigError(
            f"method.picture.backbone={picture.backbone}: has no pretrained weights; "
            "set method.picture.weights to a file, or to none"
        )
    path = Path(name).expanduser()
    if not path.exists() and is_hub_name(name) and path.suffix not in _FILE_SUFFIXES:
        try:
            path = (find_model("picture", name) or fetch_model("picture", name)).path
        except ModelUnavailable as error:
            raise ConfigError(
                f"method.picture.weights={name}: {error}; give a file, or none for random weights"
            ) from None
    return load_tensors(path / "model.safetensors" if path.is_dir() else path)


def _torchvision_state() -> dict[str, Tensor]:
    weights = ResNet18_Weights.IMAGENET1K_V1
    try:
        return dict(weights.get_state_dict(check_hash=True, weights_only=True))
    except (OSError, RuntimeError) as error:
        raise ConfigError(
            f"method.picture.weights=imagenet: torchvision could not fetch them ({error}); give "
            "timm/resnet18.a1_in1k, which is on the Hugging Face hub, a file, or none"
        ) from None
