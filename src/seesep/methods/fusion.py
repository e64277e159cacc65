"""`fusion`, our own method and the default.

Motion is too weak to place one bin of a spectrogram, and strong enough to place a whole group. So
each segment of sound is split into a few clusters by sound alone, every set of clusters is compared
with every player's motion, and one objective assigns the clusters to the players.
docs/methods/fusion.md has the reasons and the limits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from seesep.errors import InputError, MissingCueError
from seesep.fusion.assignment import Segment, assign, naming_sureness
from seesep.fusion.clustering import SoundClusterer
from seesep.fusion.clusters import CLUSTERS
from seesep.fusion.embedding import shipped_network
from seesep.fusion.matching import Match, match, match_each_cluster, sound_affinity
from seesep.fusion.segments import MaskStore, segment_sound
from seesep.fusion.selection import Selection, by_sound_alone, select
from seesep.fusion.sides import with_sides
from seesep.fusion.sources import described
from seesep.fusion.summary import Summary
from seesep.media.track import fullest_time_s
from seesep.methods.base import Method
from seesep.methods.common.fusion_settings import FusionSettings, default_settings
from seesep.methods.common.given_stems import assign_stems
from seesep.methods.stems import Stems, Window, windows
from seesep.nets.embedding.grid import STFT
from seesep.nets.embedding.network import EmbeddingNetwork
from seesep.nets.hdemucs import hdemucs_stems
from seesep.progress import track
from seesep.scene import LOW_CONFIDENCE, Scene, Separation, Source
from seesep.threads import two_at_a_time
from seesep.vision.linking import Player
from seesep.vision.tracking import candidates, footage, scanning, sightings, unlinked

_OVERLAP_S = 1.0
_MOST_UNSEEN = 4  # sources looked for by sound alone, when no count is given
_SEVERAL = "may_be_several"


class Fusion(Method[FusionSettings]):
    """Needs no training, boxes or count, and uses whichever it is given."""

    settings_type = FusionSettings
    takes_stems = True
    _own_network: EmbeddingNetwork | None = None

    @property
    def network(self) -> EmbeddingNetwork:
        """That of a checkpoint or of training, or else the shipped one."""
        if self._own_network is None:
            shipped = default_settings()
            for key in ("size", "backbone", "width_scale"):
                if (asked := getattr(self.settings, key)) != getattr(shipped, key):
                    raise MissingCueError(
                        f"{key}={asked}: no such network is shipped; "
                        "train one and give it with --checkpoint"
                    )
        return self._own_network or shipped_network(self.device)

    def reset(self, seed: int) -> None:
        """Take a new network with random weights."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = EmbeddingNetwork(self.settings.backbone, self.settings.width_scale)
        self._own_network = network.to(self.device)

    def state_dict(self) -> dict[str, Tensor]:
        return {} if self._own_network is None else self._own_network.state_dict()

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        if state:
            self.reset(0)
            self.network.eval().load_state_dict(state)

    def order_is_unknown(self, scene: Scene) -> bool:
        return not scene.boxes

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        notes = []
        if scene.motion:
            notes.append(f"{self.name} does not use motion files; nnls and soft_coupled do.")
        if scene.audio.is_silent() and not scene.source_count:
            return self._answer(scene, [], ["The recording is silent."])
        cuts = windows(scene.duration_s, self.settings.segment_s, _OVERLAP_S)
        if scene.stems or self.settings.hdemucs:
            stems = scene.stems or hdemucs_stems(scene.audio, self.device)
            sources, remarks = assign_stems(scene, stems, cuts, self.settings, self.network)
        else:
            sources, remarks = self._separate(scene, cuts, seed)
        separation = self._answer(scene, sources)
        return replace(separation, notes=notes + remarks + _doubts(separation.sources, scene))

    def _separate(
        self, scene: Scene, cuts: Sequence[Window], seed: int
    ) -> tuple[list[Source], list[str]]:
        if (scene.source_count or 0) > CLUSTERS:
            raise InputError(f"{scene.name}: {self.name} separates at most {CLUSTERS} sources")
        settings, store = self.settings, MaskStore(self.device)
        cues: dict[str, Any] = settings.model_dump(include={"views", "pitch", "stereo", "nmf"})
        most = scene.source_count or _MOST_UNSEEN
        with scanning(scene):
            clusterer = SoundClusterer(scene, self.network, most, seed, **cues)
            segments = [clusterer.cluster(cut, store) for cut in track(cuts, "Listening")]
        selection, matches, notes = self._select(scene, cuts, segments, store)
        segments, count = self._with_sides(scene, selection), selection.sources
        shares = assign(segments, settings.assignment, seen=selection.seen)
        stems, summary = Stems(scene, count), Summary(count, scene.duration_s)
        steps = enumerate(zip(cuts, segments, shares, store, strict=True))
        for at, (cut, segment, own, masks) in track(steps, "Separating", len(cuts)):
            power = segment_sound(scene.audio, cut, self.device).power
            masks = clusterer.source_masks(cut, power, segment, masks, own)
            if matches and selection.speakers:
                masks = selection.in_turns(masks, own, segment.clusters, matches[at])
            stems.add(cut, masks[:count], STFT)
            summary.add(cut.start_s, masks[:count], power, segment, own[:count])
        named = naming_sureness(segments, shares)
        sources = []
        for at, (audio, player) in enumerate(zip(stems.audio, selection.players, strict=False)):
            speaks, confidence = at in selection.speakers, summary.confidence(at)
            if player and not speaks:
                confidence = min(confidence, 0.25 + 0.75 * float(named[at]))
            several = {_SEVERAL: True} if summary.seems_several(at) else {}
            sources.append(
                described(audio, player, summary, [at], confidence, speaks=speaks, **several)
            )
        return sources, notes

    def _select(
        self, scene: Scene, cuts: Sequence[Window], segments: Sequence[Segment], store: MaskStore
    ) -> tuple[Selection, list[Match], list[str]]:
        """Who sounds, how each segment goes with the picture, and notes for the user."""
        settings, notes = self.settings, []
        if scene.video and sightings(scene).appearances:
            compare = partial(self._matches, scene, cuts, segments, store)
            alone, by_sound = unlinked(scene), None
            if alone:
                by_sound = sound_affinity(alone, segments, compare(match_each_cluster, alone))
            players = candidates(scene, by_sound)
            matches = compare(match, players)
            selection = select(
                players,
                segments,
                matches,
                settings.assignment,
                class_weight=settings.cues.classes,
                boxes=len(scene.boxes),
                count=scene.source_count,
            )
            if selection is not None:
                return selection, matches, [] if scene.source_count else _passed_over(selection)
            notes = ["Nothing in the picture goes with the sound, so the sound alone was used."]
        elif scene.video:
            notes = ["No player is seen in the picture, so the sound alone was used."]
        return (
            by_sound_alone(segments, settings.assignment, scene.source_count, _MOST_UNSEEN),
            [],
            notes,
        )

    def _matches(
        self,
        scene: Scene,
        cuts: Sequence[Window],
        segments: Sequence[Segment],
        store: MaskStore,
        matcher: Callable[..., Match],
        players: Sequence[Player],
    ) -> list[Match]:
        compare = partial(matcher, footage(scene), players, self.settings.cues)
        to_rows = self.network.warp.up.T
        # The sound is read in the caller's thread, as two threads must not read one recording.
        powers = (to_rows @ segment_sound(scene.audio, cut, self.device).power for cut in cuts)
        steps = zip(
            (cut.start_s for cut in cuts), map(torch.mul, store, powers), segments, strict=True
        )
        return two_at_a_time(
            lambda step: compare(*step), track(steps, "Matching sound to motion", len(cuts))
        )

    def _with_sides(self, scene: Scene, selection: Selection) -> list[Segment]:
        """The segments with the evidence of stereo, from the shot that shows the most players."""
        tracks = [player.track for player in selection.players if player]
        time_s = fullest_time_s(tracks, scene.duration_s)
        boxes = [player and player.track.at(time_s) for player in selection.players]
        across = torch.tensor([box.centre[0] if box else torch.nan for box in boxes])
        return with_sides(selection.segments, across, self.settings.assignment)


def _passed_over(selection: Selection) -> list[str]:
    """A player whose sound the network cannot tell from another's looks just like a bystander."""
    if not selection.bystanders:
        return []
    seen = selection.sources + selection.bystanders
    advice = f" If all of them play, give --sources {seen}." if seen <= CLUSTERS else ""
    return [
        f"{seen} people or moving things are seen, and {selection.sources} got a sound.{advice}"
    ]


def _doubts(sources: Sequence[Source], scene: Scene) -> list[str]:
    notes, advice = [], "give their number with --sources, or give boxes"
    if scene.boxes:
        advice = "give one box for each player"
    elif scene.source_count or not scene.video:
        advice = f"give --sources {len(sources) + 1} or more"
    for number, source in enumerate(sources, 1):
        if source.details.get(_SEVERAL):
            notes.append(
                f"Source {number} seems to hold several sounds that were not separated."
                + f" If so, {advice}." * (len(sources) < CLUSTERS)
            )
        elif (source.confidence or 0) < LOW_CONFIDENCE:
            notes.append(
                f"Confidence in source {number} is low: "
                "it may hold other sounds, or belong to another player."
            )
    return notes


METHOD = Fusion
