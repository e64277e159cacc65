"""What the backbones share."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional as F

_HEADS = 4


def scaled(widths: Sequence[int], scale: float) -> list[int]:
    """Channel counts times `scale`, in multiples of 8."""
    return [8 * max(1, round(width * scale / 8)) for width in widths]


class AttentionLayer(nn.TransformerEncoderLayer):
    """A pre-norm transformer layer on `(batch, tokens, width)`."""

    def __init__(self, width: int) -> None:
        super().__init__(width, _HEADS, 2 * width, 0.0, batch_first=True, norm_first=True)

    def forward(self, tokens: Tensor) -> Tensor:  # type: ignore[override]
        if not (self.training and tokens.is_cpu):
            return super().forward(tokens)
        # On a CPU, the backward pass of fused attention in bfloat16 is five times as slow as this.
        attention = self.self_attn
        projected = F.linear(self.norm1(tokens), attention.in_proj_weight, attention.in_proj_bias)
        query, key, value = projected.unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        weights = (query * query.shape[-1] ** -0.5 @ key.transpose(2, 3)).softmax(-1)
        tokens = tokens + attention.out_proj((weights @ value).transpose(1, 2).flatten(2))
        return tokens + self.linear2(self.linear1(self.norm2(tokens)).relu())
