"""`method=miml`: a classifier of pictures, a bag of NMF bases per mixture, then the MIML network.

It runs in float32 on one device. Each step follows from the seed and its number alone, so a
resumed run ends as an unbroken one would.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import torch
from lightning.pytorch.loggers import Logger
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.data import DataLoader

from seesep.checkpoint import load_tensors, save_tensors
from seesep.datasets.cache import CacheSettings, Prepared
from seesep.datasets.mixing import Cutter
from seesep.datasets.solos import SoloDataset, draw_sources
from seesep.errors import SeesepError
from seesep.methods.miml import MIML
from seesep.methods.network import MIXTURE_RMS
from seesep.metrics.separation import si_sdr
from seesep.nets.miml import MIMLNetwork, hinge_loss, select_bases
from seesep.nmf import BetaNMF
from seesep.progress import track
from seesep.training.loaders import prepared_solos
from seesep.training.loggers import build_logger, log_separation
from seesep.training.networks import load_resnet
from seesep.training.optimizers import build_optimizer
from seesep.training.run import Run, is_first_process

_BAGS_FILE = "bags.pt"
_NMF_BATCH = 4
_RATE, _WEIGHT_DECAY, _DECAY, _DECAY_EPOCHS = 1e-3, 1e-5, 0.94, 5  # the authors' Adam
_SILENT_POWER, _LEAST_CHANCE = 1e-10, 1e-7


def fit(run: Run) -> MIML:
    """Train `run.method`, or go on from the state in the run's folder."""
    untrained = cast(MIML, run.method)
    if not is_first_process():
        return untrained
    settings, training = untrained.settings, untrained.settings.training
    cache = CacheSettings(
        rate_hz=settings.sound.rate_hz, side_px=training.cache_side_px, fps=training.cache_fps
    )
    solos, dataset = prepared_solos(run, "train", cache), cast(SoloDataset, run.dataset)
    dataset.check_splits()
    dataset.require_enough([one.label for one in dataset.solos("val")], run.settings.num_mix, "val")
    classes = tuple(sorted({one.solo.label for one in solos}))
    device = torch.device("cuda" if run.settings.trainer.accelerator == "gpu" else "cpu")
    print(f"Training {untrained.name} at size {settings.size} in {run.folder}", flush=True)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(run.settings.seed)
        method = MIML(untrained.name, settings.model_copy(update={"classes": classes}), device)
        network = MIMLNetwork(
            method.stft.bins,
            len(classes),
            hidden=settings.hidden,
            sub_concepts=settings.sub_concepts,
        ).to(device)
    load_resnet(method.repertoire.vision, settings.picture.weights)
    fitting = _Fitting(run, method, solos, build_logger(run)[0])
    fitting.train_classifier()
    bags, present = fitting.bags()
    fitting.train_network(network, bags, present)
    with torch.no_grad():
        relations = torch.cat([network.eval()(part.to(device)).cpu() for part in bags.split(256)])
    method.repertoire.bases.copy_(select_bases(bags, relations, present, settings.bases_per_class))
    method.trained = True
    run.results.update(fitting.validate(dataset))
    (run.folder / _BAGS_FILE).unlink()
    return method


@dataclass(frozen=True)
class _Examples(torch.utils.data.Dataset[tuple[np.ndarray, Tensor]]):
    """Example i is the frames of `num_mix` solos, or else their mixture, with their classes."""

    run: Run
    solos: Sequence[Prepared]
    classes: tuple[str, ...]
    cutter: Cutter
    zoom: float
    pictures: bool

    @cached_property
    def _labels(self) -> list[str]:
        return [one.solo.label for one in self.solos]

    def __getitem__(self, index: int) -> tuple[np.ndarray, Tensor]:
        rng, cutter = np.random.default_rng([self.run.settings.seed, index]), self.cutter
        distinct = cast(SoloDataset, self.run.dataset).settings.distinct_classes
        chosen, cuts = draw_sources(self._labels, self.run.settings.num_mix, distinct, rng), []
        if not self.pictures:  # classes take turns to lead, so that even a rare one has bags
            lead = self.classes[index % len(self.classes)]
            if lead not in (self._labels[at] for at in chosen):
                chosen[0] = int(rng.choice(np.flatnonzero(np.array(self._labels) == lead)))
        for solo in (self.solos[at] for at in chosen):
            low, high = (round(share * solo.samples) for share in solo.solo.span)
            first = int(rng.integers(low, max(high - cutter.samples, low) + 1))
            if self.pictures:
                frames = cutter.pictures(solo, first)
                side = round(cutter.side_px * (1 + rng.uniform(0, self.zoom)))
                square = cutter.square(frames, min(side, *frames.shape[1:3]), *rng.random(2))
                cuts.append(square[:, :, :: rng.choice((1, -1))])
            else:
                cuts.append(cutter.sound(solo, first, high, len(chosen)))
        labels = torch.tensor([self.classes.index(self._labels[at]) for at in chosen])
        return np.stack(cuts) if self.pictures else np.sum(cuts, 0), labels


@dataclass(frozen=True)
class _Fitting:
    run: Run
    method: MIML
    solos: Sequence[Prepared]
    loggers: list[Logger]

    def train_classifier(self) -> None:
        training, vision = self.method.settings.training, self.method.repertoire.vision
        optimizer = build_optimizer(vision, vision, training)

        def losses(first: int) -> Iterator[Tensor]:
            numbers = range(first * training.batch_size, training.steps * training.batch_size)
            batches = self._batches(numbers, training.batch_size, pictures=True)
            for step, (frames, labels) in enumerate(batches, first):
                if step % 2:  # the players side by side, as in a picture with no boxes
                    wide = vision(frames.permute(0, 2, 3, 1, 4, 5).flatten(3, 4))
                    scores = wide.unflatten(-1, (labels.shape[1], -1)).amax((2, 4)).mT
                else:
                    scores = vision(frames).amax((-2, -1))
                wanted = F.one_hot(labels, scores.shape[-1]).bool()
                chance = torch.where(wanted, scores, 1 - scores)
                yield -(chance + _LEAST_CHANCE).log().sum(-1).mean()

        def cosine(step: int) -> float:
            return 0.51 + 0.49 * math.cos(math.pi * step / training.steps)

        vision.to(memory_format=torch.channels_last)
        self._optimise("classifier", vision, optimizer, cosine, losses, training.steps)

    def bags(self) -> tuple[Tensor, Tensor]:
        """Bases with a peak of 1, `(bags, bases, freq)`, and the classes in each bag's mixture."""
        path, settings = self.run.folder / _BAGS_FILE, self.method.settings
        if not path.exists():
            count = max(settings.bags[settings.size].count, len(settings.classes))
            solver = BetaNMF(settings.bases_per_bag, iterations=settings.iterations)
            bags, present = list[Tensor](), list[Tensor]()
            batches = self._batches(range(count), _NMF_BATCH, pictures=False)
            for sounds, labels in track(batches, "Factorising", math.ceil(count / _NMF_BATCH)):
                bases = solver(self.method.stft(sounds).abs(), seed=len(bags)).patterns.mT
                bags.append((bases / (bases.amax(-1, keepdim=True) + 1e-30)).cpu())
                present.append(F.one_hot(labels, len(settings.classes)).any(1).cpu())
            save_tensors(path, {"bags": torch.cat(bags), "present": torch.cat(present)})
        stored = load_tensors(path)
        return stored["bags"], stored["present"]

    def train_network(self, network: MIMLNetwork, bags: Tensor, present: Tensor) -> None:
        training, device = self.method.settings.bags[self.method.settings.size], self.method.device
        per_epoch = math.ceil(len(bags) / training.batch_size)
        steps = training.epochs * per_epoch

        def losses(first: int) -> Iterator[Tensor]:
            for epoch, at in (divmod(step, per_epoch) for step in range(first, steps)):
                order = np.random.default_rng([self.run.settings.seed, epoch]).permutation(
                    len(bags)
                )
                batch = np.array_split(order, per_epoch)[at]
                yield hinge_loss(network(bags[batch].to(device)), present[batch].to(device))

        def decay(step: int) -> float:
            return _DECAY ** (step // per_epoch // _DECAY_EPOCHS)

        optimizer = torch.optim.Adam(network.parameters(), _RATE, weight_decay=_WEIGHT_DECAY)
        self._optimise("miml", network, optimizer, decay, losses, steps)

    def validate(self, dataset: SoloDataset) -> dict[str, float]:
        """Separate the validation mixtures of the other networks, given boxes."""
        settings, gains, named = self.run.settings, list[float](), list[bool]()
        mixtures = dataset.solo_mixtures("val", settings.num_mix, settings.val_mixtures, 0)
        for example in map(dataset.load, track(mixtures, "Validating")):
            boxes = tuple(player.box for player in example.players if player.box)
            sources = self.method.separate(replace(example.scene, boxes=boxes)).sources
            stems = torch.cat([source.audio.read() for source in sources])
            gain = si_sdr(example.stems, stems) - si_sdr(example.stems, example.stems.sum(0))
            if not named:
                log_separation(self.loggers, self.method, example.scene, example.stems, stems, None)
            gains += gain[example.stems.square().mean(-1) > _SILENT_POWER].tolist()
            pairs = zip(sources, example.players, strict=True)
            named += [source.details["class"] == player.label for source, player in pairs]
        figures = {
            "val/si_sdr_gain_db": sum(gains) / max(len(gains), 1),
            "val/class_accuracy": sum(named) / len(named),
        }
        for logger in self.loggers:
            logger.log_metrics(figures)
            logger.finalize("success")
        return figures | {"objective": figures["val/si_sdr_gain_db"]}

    def _batches(self, numbers: range, size: int, *, pictures: bool) -> Iterator[list[Tensor]]:
        settings = self.method.settings
        cutter = Cutter(
            rate_hz=settings.sound.rate_hz,
            samples=(settings.sound.frames - 1) * settings.sound.hop_samples,
            fps=settings.training.cache_fps,
            frames=settings.picture.frames,
            side_px=settings.picture.side_px,
            look_s=self.method.window_s,
            mixture_rms=MIXTURE_RMS,
        )
        examples = _Examples(
            self.run, self.solos, settings.classes, cutter, settings.training.zoom, pictures
        )
        workers = self.run.settings.trainer.workers
        for batch in DataLoader(examples, size, sampler=numbers, num_workers=workers):
            yield [part.to(self.method.device) for part in batch]

    def _optimise(
        self,
        name: str,
        network: nn.Module,
        optimizer: torch.optim.Optimizer,
        rate_factor: Callable[[int], float],
        losses: Callable[[int], Iterable[Tensor]],
        steps: int,
    ) -> None:
        """Descend `losses(first step)`, saving a state to go on from as `<name>-state.pt`."""
        path, trainer = self.run.folder / f"{name}-state.pt", self.run.settings.trainer
        rates, done = [group["lr"] for group in optimizer.param_groups], 0
        if path.exists():
            state = load_tensors(path)
            network.load_state_dict(state["network"])
            optimizer.load_state_dict(state["optimizer"])
            done = state["step"]
        network.train()
        for step, loss in enumerate(
            track(losses(done), f"Training {name}", steps - done), done + 1
        ):
            for group, rate in zip(optimizer.param_groups, rates, strict=True):
                group["lr"] = rate * rate_factor(step - 1)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            saving = step % trainer.validate_every == 0 or step == steps
            if saving or step % trainer.log_every == 0:
                if not math.isfinite(value := loss.item()):
                    raise SeesepError(f"the {name} loss is not finite by step {step}")
                for logger in self.loggers:
                    logger.log_metrics({f"train/{name}_loss": value}, step)
            if saving:
                state = {"network": network.state_dict(), "optimizer": optimizer.state_dict()}
                save_tensors(path, state | {"step": step})
