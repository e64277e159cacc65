"""Gives the notes of pitch streams to the players, by their sound and by the players' motion."""

from collections.abc import Iterator, Sequence

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional as F

from seesep.methods.stems import Window, windows
from seesep.nmf.grouping import mel_filters
from seesep.pitch.instruments import instrument
from seesep.pitch.masks import MASK_STFT, MaskSettings, harmonic_masks, hold_pitches
from seesep.pitch.scale import HOP_S, hz_to_midi
from seesep.runtime.progress import track
from seesep.scene import Scene
from seesep.vision.synchrony import synchrony, views_of
from seesep.vision.tracking import footage
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.segment_motion import SegmentMotion

STEP = round(MASK_STFT.hop_s / HOP_S)  # frames of pitch to a frame of the masks
_WINDOW_S, _OVERLAP_S = 20.0, 0.5
_CUES = torch.tensor([0.85, 0.15])  # velocity and change of brightness, as in fusion
_COMPRESSION = 0.3
_OUT_OF_RANGE_NATS = 3.0


def stream_masks(
    scene: Scene, f0_hz: Tensor, settings: MaskSettings, device: torch.device
) -> Iterator[tuple[Window, slice, Tensor, Tensor]]:
    """Window by window: its frames among all, the magnitudes, and the mask of each stream."""
    for window in track(windows(scene.duration_s, _WINDOW_S, _OVERLAP_S), "Separating"):
        mono = scene.audio.mono(MASK_STFT.rate_hz, window.start_s, window.stop_s).to(device)
        first, magnitude = round(window.start_s / MASK_STFT.hop_s), MASK_STFT(mono).abs()
        masks = harmonic_masks(magnitude, f0_hz[:, round(window.start_s / HOP_S) :], settings)
        yield window, slice(first, first + magnitude.shape[-1]), magnitude, masks


def stream_sounds(
    scene: Scene, f0_hz: Tensor, settings: MaskSettings, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """The arguments of `NoteGroups.of`, on the clock of the masks."""
    frames, filters = (
        int(scene.duration_s / MASK_STFT.hop_s) + 3,
        mel_filters(MASK_STFT.bins, MASK_STFT.rate_hz),
    )
    held = hold_pitches(
        F.pad(f0_hz, (0, STEP * frames - f0_hz.shape[1])), round(settings.hold_s / HOP_S)
    )
    bands, power = (
        torch.zeros(len(f0_hz), filters.shape[1], frames),
        torch.zeros(len(f0_hz), frames),
    )
    level = scene.audio.rms() or 1.0
    for _, during, magnitude, masks in stream_masks(scene, f0_hz, settings, device):
        parts = masks * magnitude / level
        bands[..., during] = (filters.to(parts).T @ parts).cpu()
        power[:, during] = parts.square().sum(1).cpu()
    return held[:, ::STEP], bands, power


def naming(
    scene: Scene,
    players: Sequence[Player],
    labels: Sequence[str | None],
    f0_hz: Tensor,
    powers: Tensor,
    given_nats: float,
) -> list[int]:
    """The group of notes that each player gets.

    Args:
        scene: With a picture.
        players: As many as there are groups.
        labels: What they play.
        f0_hz: The streams on the clock of the masks, `(streams, frames)`.
        powers: Of each group's share of each stream, `(groups, streams, frames)`.
        given_nats: The evidence for the order that the groups already have.
    """
    midi, total = hz_to_midi(f0_hz), powers.sum(1)
    evidence = given_nats * torch.eye(len(players))
    for at, (_, lowest, highest) in enumerate(map(instrument, labels)):
        outside = (powers * ((midi < lowest - 0.5) | (midi > highest + 0.5))).sum((1, 2))
        evidence[at] -= _OUT_OF_RANGE_NATS * outside / total.sum(1).clamp_min(1e-30)
    for window in windows(scene.duration_s, _WINDOW_S / 2, 0):
        frames = torch.arange(*(round(one / MASK_STFT.hop_s) for one in window[:2]))
        if len(frames) and len(players) > 1:
            sounds = views_of(total[:, frames].sqrt(), total[:, None, frames] ** _COMPRESSION)
            segment_motion = SegmentMotion.of(
                footage(scene), players, frames.double() * MASK_STFT.hop_s
            )
            for at, during, motion in segment_motion.pieces:
                evidence[at] += _CUES @ synchrony(sounds[..., during], motion)
    return linear_sum_assignment(evidence, maximize=True)[1].tolist()
