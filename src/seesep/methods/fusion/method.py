"""Fusion as a method: its weights, and the choice between separating and assigning given stems."""

from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from seesep.errors import MissingCueError
from seesep.methods.base import Method
from seesep.methods.fusion.embeddings import shipped_network
from seesep.methods.fusion.given_stems import assign_stems
from seesep.methods.fusion.network.embedding import EmbeddingNetwork
from seesep.methods.fusion.network.refiner import Refiner
from seesep.methods.fusion.notes import confidence_notes
from seesep.methods.fusion.pipeline import separate_sources
from seesep.methods.fusion.refinement import REFINER_PREFIX, refiner_state, shipped_refiner
from seesep.methods.fusion.settings import FusionSettings, default_settings
from seesep.methods.stems import windows
from seesep.models.hdemucs import hdemucs_stems
from seesep.scene import Scene, Separation

_OVERLAP_S = 1.0


class Fusion(Method[FusionSettings]):
    """Needs no training, boxes or count, and uses whichever it is given."""

    settings_type = FusionSettings
    takes_stems = True
    _own_network: EmbeddingNetwork | None = None
    _own_refiner: Refiner | None = None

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

    @property
    def refiner(self) -> Refiner:
        """The same for the refiner. It reads only masks, so it goes with any `network`."""
        return self._own_refiner or shipped_refiner(self.device)

    def reset(self, seed: int) -> None:
        """Take a new network with random weights."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = EmbeddingNetwork(self.settings.backbone, self.settings.width_scale)
        self._own_network = network.to(self.device)

    def reset_refiner(self, seed: int) -> None:
        """Take a new refiner with random weights."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self._own_refiner = Refiner().to(self.device)

    def state_dict(self) -> dict[str, Tensor]:
        state = self._own_network.state_dict() if self._own_network else {}
        if self._own_refiner:
            state |= self._own_refiner.state_dict(prefix=REFINER_PREFIX)
        return state

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        if own := {key: one for key, one in state.items() if not key.startswith(REFINER_PREFIX)}:
            self.reset(0)
            self.network.eval().load_state_dict(own)
        if own := refiner_state(state):
            self.reset_refiner(0)
            self.refiner.load_state_dict(own)

    def order_is_unknown(self, scene: Scene) -> bool:
        return not scene.boxes

    @torch.no_grad()
    def separate(self, scene: Scene, *, seed: int = 0) -> Separation:
        scene, notes = self.with_models(scene), []
        if scene.motion:
            notes.append(f"{self.name} does not use motion files; nnls and soft_coupled do.")
        if scene.audio.is_silent() and not scene.source_count:
            return self._answer(scene, [], ["The recording is silent."])
        cuts = windows(scene.duration_s, self.settings.segment_s, _OVERLAP_S)
        if scene.stems or self.settings.hdemucs:
            stems = scene.stems or hdemucs_stems(scene.audio, self.device)
            sources, remarks = assign_stems(scene, stems, cuts, self.settings, self.network)
        else:
            refiner = self.refiner if self.settings.refiner else None
            sources, remarks = separate_sources(
                scene, cuts, self.settings, self.network, seed, refiner
            )
        separation = self._answer(scene, sources)
        return replace(
            separation, notes=notes + remarks + confidence_notes(separation.sources, scene)
        )


METHOD = Fusion
