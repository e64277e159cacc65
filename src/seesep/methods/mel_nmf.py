"""NMF grouped by timbre alone (Spiertz and Gnann 2009): both papers' audio-only baseline."""

from typing import Annotated, Literal

import torch
from pydantic import Field
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from seesep.methods._nmf.factorising import FactorSettings, segments
from seesep.methods.base import Method
from seesep.methods.stems import Stems
from seesep.nmf.grouping import group_by_timbre, likeness, mel_timbres, sound_groups, source_masks
from seesep.scene import Scene, Separation, Source


class MelNmfSettings(FactorSettings):
    """`configs/method/mel_nmf.yaml` explains these."""

    grouping: Literal["mel_nmf", "k_means"]
    mel_bands: Annotated[int, Field(ge=2)]


class MelNmf(Method[MelNmfSettings]):
    """Clusters the patterns of a KL-NMF by their mel spectra, with a second, small NMF.

    It never looks at the picture, so it cannot say where a source is. It follows a description of
    the method, not the authors' code.
    """

    settings_type = MelNmfSettings

    def order_is_unknown(self, scene: Scene) -> bool:
        return True

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        settings, count = self.settings, scene.require_count(self.name)
        stft, stems, memory = settings.stft(scene), Stems(scene, count), _Memory()
        for window, magnitudes in segments(scene, settings, self.device):
            fit = settings.factorise(magnitudes, count, seed)
            w, h = fit.patterns, fit.activations
            if settings.grouping == "k_means":
                groups = sound_groups(w, h, count, rate_hz=stft.rate_hz, seed=seed)
            else:
                timbres = mel_timbres(w, h, rate_hz=stft.rate_hz, bands=settings.mel_bands)
                groups = group_by_timbre(timbres, count, seed=seed)
            masks = source_masks(w, h, groups)
            order = memory.recognise(masks * magnitudes, round(window.fade_in_s / stft.hop_s))
            stems.add(window, masks[order], stft)
        unplaced = f"{self.name} only listens: its sources do not follow the order of the players."
        notes = [unplaced] if scene.boxes or scene.motion else []
        return self._answer(scene, [Source(audio) for audio in stems.audio], notes)


class _Memory:
    """Keeps sources in one order from stretch to stretch."""

    def __init__(self) -> None:
        self._last: Tensor | None = None
        self._spectra = torch.zeros(())

    def recognise(self, parts: Tensor, shared_frames: int) -> list[int]:
        """The order in which `(sources, freq, frames)` continue the sources heard so far.

        The shared frames hold the same sound. The long-term spectrum carries a source over a rest.
        """
        order = list(range(len(parts)))
        if self._last is not None:
            scores = likeness(self._spectra, parts.sum(-1))
            if shared_frames:
                before, now = self._last[..., -shared_frames:], parts[..., :shared_frames]
                scores += likeness(before.flatten(1), now.flatten(1))
            order = linear_sum_assignment(scores.cpu(), maximize=True)[1].tolist()
        self._last = parts[order]
        self._spectra = self._spectra + self._last.sum(-1)
        return order


METHOD = MelNmf
