"""Shows a validation mixture to the loggers that take media."""

from typing import Any

import lightning
import numpy as np
from lightning.pytorch.callbacks import Callback

from seesep.media import Audio
from seesep.media.video import Pictures
from seesep.methods import build_method
from seesep.scene import Scene
from seesep.training.loggers import log_separation


class Preview(Callback):
    """Logs the first validation mixture, with its players' pictures side by side."""

    def on_validation_end(self, trainer: lightning.Trainer, module: Any) -> None:
        if not trainer.is_global_zero or module.preview is None:
            return
        batch, estimates = module.preview
        # A copy, so that looking leaves the network in training as it is.
        method = build_method(module.method.config(), device=module.device)
        method.load_state_dict(module.method.state_dict())
        audio, picture = Audio.from_tensor(batch.sounds[0].sum(0), module.rate_hz), None
        if batch.frames.numel() and batch.frames.shape[3] == 3:  # and not cached features
            frames = np.concatenate(list(batch.frames[0].movedim(2, -1).cpu().numpy()), 2)
            picture = Pictures(frames.__getitem__, len(frames), len(frames) / audio.duration_s)
        scene = Scene(audio, picture)
        log_separation(
            trainer.loggers, method, scene, batch.sounds[0], estimates[0], trainer.global_step
        )
