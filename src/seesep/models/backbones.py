"""Other trunks for the visual stream: any model of timm, and DINOv2 (Oquab et al., 2024)."""

import re
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

RESNET18, CUSTOM = "resnet18", "custom"
_DINOV2 = re.compile(r"dinov2(?:[-_](small|base|large))?")
# From transformers' names of DINOv2's tensors to timm's.
_DINOV2_NAMES = {
    r"embeddings\.position_embeddings": "pos_embed",
    r"embeddings\.patch_embeddings\.projection": "patch_embed.proj",
    r"embeddings\.": "",
    r"encoder\.layer": "blocks",
    r"attention\.output\.dense": "attn.proj",
    r"attention\.attention": "attn",
    r"layer_scale(\d)\.lambda1": r"ls\1.gamma",
    r"^layernorm": "norm",
}


def architecture_of(hub_name: str) -> str | None:
    """The backbone that a name on the Hugging Face hub stands for, if the name tells."""
    found = re.fullmatch(r"timm/([\w.]+)|facebook/(dinov2-\w+)", hub_name)
    return found and (found[1] or found[2])


def is_resnet18(backbone: str) -> bool:
    """Whether a name, with or without timm's tag for its weights, is that of the paper's trunk."""
    return (architecture_of(backbone) or backbone).partition(".")[0] == RESNET18


def timm_name(backbone: str) -> str | None:
    """timm's name for a backbone; None if it has no such model."""
    import timm

    backbone = architecture_of(backbone) or backbone
    if found := _DINOV2.fullmatch(backbone):
        return f"vit_{found[1] or 'small'}_patch14_dinov2"
    # timm would take a name with a colon for an address, and fetch it.
    if not (re.fullmatch(r"[\w.]+", backbone) and timm.is_model(backbone)):
        return None
    known = "." not in backbone or backbone in timm.list_pretrained()
    return backbone if known else None


def usual_weights(backbone: str) -> str | None:
    """The name on the Hugging Face hub of a backbone's pretrained weights, if it has any."""
    import timm

    if architecture_of(backbone):
        return backbone
    if found := _DINOV2.fullmatch(backbone):
        return f"facebook/dinov2-{found[1] or 'small'}"
    facts = timm.models.get_pretrained_cfg(backbone)
    return facts.hf_hub_id if facts else None


class TimmTrunk(nn.Module):
    """From normalised `(n, 3, height, width)` pictures to the model's last map of features."""

    def __init__(self, backbone: str) -> None:
        import timm

        super().__init__()
        name, self._fixed_size = str(timm_name(backbone)), None
        facts = timm.models.get_pretrained_cfg(name) or timm.models.PretrainedCfg()
        self.mean, self.std = facts.mean, facts.std
        try:
            any_size = {"dynamic_img_size": True} if facts.fixed_input_size else {}
            self.model: Any = timm.create_model(name, num_classes=0, **any_size)  # type: ignore[arg-type]
        except TypeError:
            self.model = timm.create_model(name, num_classes=0)
            self._fixed_size = facts.input_size[1:]
        patch = getattr(getattr(self.model, "patch_embed", None), "patch_size", 1)
        self._patch_px = patch if isinstance(patch, int) else patch[0]

    def forward(self, pictures: Tensor) -> Tensor:
        cells = [max(round(side / self._patch_px), 1) for side in pictures.shape[2:]]
        size = self._fixed_size or tuple(self._patch_px * count for count in cells)
        if size != pictures.shape[2:]:
            pictures = F.interpolate(pictures, size, mode="bilinear")
        features = self.model.forward_features(pictures)
        if features.dim() == 3:  # tokens, of which the first few may belong to no place
            first = getattr(self.model, "num_prefix_tokens", 0)
            # The class token knows best what the picture shows, so each place gets it too.
            tokens = features[:, first:] + (features[:, :1] if first else 0)
            rows = round((tokens.shape[1] * size[0] / size[1]) ** 0.5)
            return tokens[:, tokens.shape[1] % rows :].mT.unflatten(2, (rows, -1))
        is_last = features.shape[1] != self.model.num_features
        return features.permute(0, 3, 1, 2) if is_last else features


def in_timms_names(state: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """A state dict as it is, unless it is that of transformers' DINOv2."""
    if "embeddings.cls_token" not in state:
        return dict(state)
    renamed = {}
    for key, value in state.items():
        for theirs, ours in _DINOV2_NAMES.items():
            key = re.sub(theirs, ours, key)
        renamed[key] = value
    for key in [key for key in renamed if ".query." in key]:
        parts = [renamed.pop(key.replace("query", part)) for part in ("query", "key", "value")]
        renamed[key.replace("query", "qkv")] = torch.cat(parts)
    return renamed
