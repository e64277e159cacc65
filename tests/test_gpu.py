"""Every method and every training on a GPU. `make test-gpu` runs these alone.

Each test also runs on a stand-in for a GPU. Its tensors say that they are on `meta` and hold their
values on the CPU. It refuses tensors on two devices and, like Apple's MPS, float64.
"""

import re
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.nn import functional as F
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.config import choices, flattened, load_config, plugin
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.dsp.resampling import interpolate
from seesep.media import Audio
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.methods._nmf.motion import Motion
from seesep.nmf import BetaNMF
from seesep.runtime.devices import gpu_type
from seesep.scene import Scene
from seesep.vision.pretrained import detector, network, objects
from seesep.vision.pretrained.hub import Model
from seesep.vision.scan import key_frames
from seesep.vision.tracking import scene_cues

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore:.*to a meta parameter")]
DEVICE, aten = torch.device("meta"), torch.ops.aten
AUTOCAST = {
    torch.conv1d,
    torch.conv2d,
    torch.Tensor.matmul,
    F.linear,
    F.multi_head_attention_forward,
}
NETWORK_MODULES = (
    "methods.fusion.network.embedding",
    "methods.fusion.network.harmonic",
    "methods.fusion.network.refiner",
)
MAY_MIX = {aten.copy_, aten.index, aten.index_put_, aten.index_put, aten._index_put_impl_}


class Elsewhere(torch.Tensor):
    @staticmethod
    def __new__(cls, values):
        if values.dtype in (torch.float64, torch.complex128):
            raise TypeError("this device has no float64")
        self = torch.Tensor._make_wrapper_subclass(
            cls,
            values.shape,
            values.stride(),
            values.storage_offset(),
            dtype=values.dtype,
            device=DEVICE,
        )
        self.values_ = values
        return self

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return OtherDevice.__torch_dispatch__(None, func, types, args, kwargs)

    def tolist(self):
        return self.values_.tolist()

    def __format__(self, form):
        return format(self.values_, form)


class OtherDevice(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [one for one in tree_leaves((args, kwargs)) if isinstance(one, torch.Tensor)]
        there = any(isinstance(one, Elsewhere) for one in tensors)
        here = any(one.dim() and not isinstance(one, Elsewhere) for one in tensors)
        if there and here and func.overloadpacket not in MAY_MIX:
            raise RuntimeError(f"{func} has tensors on two devices")
        if kwargs.get("device") is not None:
            there, kwargs["device"] = kwargs["device"] == DEVICE, torch.device("cpu")
        plain, options = tree_map_only(Elsewhere, lambda one: one.values_, (args, kwargs))
        if func is aten.view.default:  # torch.stft assumes the strides of a GPU
            func = aten.reshape.default
        result = func(*plain, **options)
        if func._schema.is_mutable and isinstance(result, torch.Tensor):
            if isinstance(args[0], Elsewhere) and torch.Tag.inplace_view in func.tags:
                return return_and_correct_aliasing(func, args, kwargs, Elsewhere(result))
            return kwargs.get("out", args[0])
        if not there:
            return result
        return tree_map_only(torch.Tensor, lambda one: Elsewhere(one.resolve_conj()), result)


class TensorsFromLists(TorchFunctionMode):
    """These never reach the dispatcher with their values."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return func(*args, **kwargs | {"device": None}).to(DEVICE)
        if func is torch.Tensor.new_tensor and isinstance(args[0], Elsewhere):
            return args[0].values_.new_tensor(*args[1:], **kwargs).to(DEVICE)
        if func is torch.Tensor.__getitem__ and isinstance(args[1], list):
            return args[0][torch.tensor(args[1])]
        if func in AUTOCAST and torch.is_autocast_enabled("cpu"):
            half = torch.get_autocast_dtype("cpu")
            args, kwargs = tree_map_only(Elsewhere, lambda one: one.to(half), (args, kwargs))
        return func(*args, **kwargs)


class StandInAccelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


@pytest.fixture
def stand_in(monkeypatch):
    """Makes seesep and Lightning take the stand-in for this machine's GPU."""
    build_trainer, autocast = lightning.Trainer.__init__, torch.autocast.__init__

    def on_stand_in(self, **options):
        place = {"accelerator": StandInAccelerator(), "strategy": SingleDeviceStrategy(DEVICE)}
        build_trainer(self, **options | (place if options["accelerator"] == "gpu" else {}))

    def as_on_cpu(self, device_type, *args, **kwargs):
        autocast(self, device_type.replace(DEVICE.type, "cpu"), *args, **kwargs)

    monkeypatch.setattr(lightning.Trainer, "__init__", on_stand_in)
    monkeypatch.setattr(torch.autocast, "__init__", as_on_cpu)
    for module in ("models.masking", *NETWORK_MODULES):
        monkeypatch.setattr(f"seesep.{module}.in_full_precision", without_autocast)
    monkeypatch.setattr("seesep.training.run.gpu_type", lambda: DEVICE.type)
    monkeypatch.setattr("seesep.training.trainer.gpu_type", lambda: "cuda")
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: True)
    monkeypatch.setattr(torch.optim.AdamW, "__init__", unfused(torch.optim.AdamW.__init__))
    monkeypatch.setattr(torch.nn.utils, "clip_grad_norm_", unfused(torch.nn.utils.clip_grad_norm_))


def without_autocast(_):
    return torch.autocast("cpu", enabled=False)


def unfused(function):
    """torch allows its fused kernels only on devices that it knows."""
    return lambda *args, fused=None, foreach=None, **kwargs: function(*args, **kwargs)


@pytest.fixture(params=["stand-in", "real"])
def gpu(request):
    """A device, and the context in which to use it."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
        return DEVICE, lambda: stacked(OtherDevice(), TensorsFromLists())
    if gpu_type() is None:
        pytest.skip("no CUDA or MPS device")
    return torch.device(gpu_type()), nullcontext


@contextmanager
def stacked(outer, inner):
    with outer, inner:
        yield


def test_positions_on_the_device_are_interpolated_without_float64_there():
    with OtherDevice():
        known = torch.arange(3.0, device=DEVICE)
        assert interpolate(2 * known, known, known + 0.5).tolist() == [1, 3, 4]
        with pytest.raises(TypeError, match="no float64"):
            known.double()


def test_motion_keeps_its_blind_factors_on_another_device():
    blind = BetaNMF(2, iterations=1)(torch.rand(5, 4), seed=0)
    with OtherDevice():
        moved = Motion(torch.rand(2, 4), torch.eye(2), torch.ones(2, 1), blind).to(DEVICE)
        assert moved.blind.patterns.device == moved.blind.activations.device == DEVICE
        assert moved.blind.patterns.tolist() == blind.patterns.tolist()


@pytest.fixture(scope="module")
def scene():
    duet = stage_ensemble(["cello", "xylophone"], 1.5, 0, height_px=64, fps=10)
    return replace(duet.example(16_000).scene, boxes=duet.boxes)


@pytest.mark.parametrize("name", sorted(set(choices("method")) - {"ideal_mask"}))
def test_a_method_gives_the_stems_that_it_gives_on_the_cpu(gpu, scene, name):
    device, context = gpu
    quick = {key: 2 for key in flattened(load_config("method", name)) if "iterations" in key}
    settings = quick | ({"classes": ["a"]} if name == "miml" else {})
    on_cpu = load_method(name, settings)

    def stems(method):
        method.trained = True
        return torch.stack([source.audio.read() for source in method.separate(scene).sources])

    expected = stems(on_cpu)
    with context():
        on_gpu = load_method(name, settings, device=device)
        on_gpu.load_state_dict(on_cpu.state_dict())
        found = stems(on_gpu)
    # A real GPU rounds otherwise, and by default convolves with 10 bits of mantissa.
    assert (found - expected).norm() <= (1e-3 if device == DEVICE else 0.05) * expected.norm()
    assert expected.any()


@pytest.fixture(scope="module")
def tiny_models(tmp_path_factory):
    """A detector that puts a person in the middle of any frame, and a classifier."""
    import transformers

    folder, layer = tmp_path_factory.mktemp("models"), {"hidden_size": 8, "intermediate_size": 8}
    layer |= {"num_hidden_layers": 1, "num_attention_heads": 1, "initializer_range": 0.3}
    names = {"id2label": {0: "person"}, "num_detection_tokens": 1, "image_size": [32, 32]}
    torch.manual_seed(0)
    finder = transformers.YolosForObjectDetection(transformers.YolosConfig(**layer, **names))
    finder.class_labels_classifier.layers[-1].bias.data[0] = 20
    finder.save_pretrained(folder / "detector")
    config = transformers.ViTConfig(**layer, image_size=32, num_labels=1000)
    transformers.ViTForImageClassification(config).save_pretrained(folder / "classifier")
    return {role: Model(role, folder / role) for role in ("detector", "classifier")}


def test_the_pictures_networks_run_in_batches_and_see_what_they_see_on_the_cpu(
    gpu, tiny_models, monkeypatch
):
    (device, context), batches = gpu, []
    shots = np.random.default_rng(0).integers(256, size=(3, 4, 6, 3), dtype=np.uint8)
    video = Pictures(lambda index: shots[index // 10].repeat(16, 0).repeat(16, 1), 30, 10)
    scene, models = Scene(Audio(100, 1, 300), video), tiny_models | {"faces": Model("", Path())}
    monkeypatch.setattr(scene_cues, "available_models", lambda _: models)
    monkeypatch.setattr(key_frames, "FaceDetector", lambda _: lambda frame: [])
    monkeypatch.setattr(network, "cpu_has_bfloat16", lambda: False)
    monkeypatch.setattr(network, "_GPU_BATCH", 2)

    def noting(model, auto_class, frames, answer):
        batches.append((model.name, torch.device(model.device).type, len(frames)))
        return network.run_network(model, auto_class, frames, answer)

    def seen(where):
        placed = load_method("onsets", device=where).with_models(scene)
        edges = [key.detections[0].edges for key in scene_cues.footage(placed).keys]
        appearances = scene_cues.sightings(placed).appearances
        return np.array(edges), np.array([one.descriptor.features for one in appearances])

    expected = seen("cpu")
    for module in (detector, objects):
        monkeypatch.setattr(module, "run_network", noting)
    with context():
        found, _ = seen(device), seen(device)
    assert batches == [(role, device.type, size) for role in tiny_models for size in (2, 1)]
    for ours, theirs, tolerance in zip(found, expected, (0.05, 5e-3), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance)
        assert np.ptp(theirs, axis=0).max() > 3 * tolerance


@pytest.mark.filterwarnings("ignore:the learned weights", "ignore:.*CUDA is not available")
@pytest.mark.filterwarnings("error:.*is not reliable on this hardware")
@pytest.mark.parametrize(
    "name",
    [name for name in choices("method") if plugin("training.recipes", name) and name != "mnet"]
    + ["refiner"],
)
def test_a_few_training_steps_in_the_default_precision_give_the_cpus_result(
    gpu, name, tmp_path, tiny_stage, tiny_network, tiny_miml, tiny_fusion, capsys
):
    small = [*tiny_network, "method.size=small", "method.training.steps=3", "val_mixtures=1"]
    settings = {
        "mpnet": [*small, "method.rounds=[1,1,1]"],
        "miml": [
            *tiny_miml,
            "method.size=small",
            "method.iterations=3",
            "method.training.steps=2",
            "method.bags.small={count:4,epochs:2,batch_size:4}",
        ],
        "fusion": [*tiny_fusion[1:], "method.training={steps:2,batch_size:2}"],
        "refiner": [*tiny_fusion[2:], "method.training={stage:refiner,steps:2,batch_size:2}"],
        "joint_nnls": [
            "method.iterations=3",
            "method.components_per_source=2",
            "method.training={steps:2,mixtures:1}",
            "val_mixtures=1",
        ],
        "pitch_streams": ["data.rest_share=0.4"],
    }.get(name, small)
    settings = [word for word in settings if not word.startswith("trainer.precision")]
    method = "fusion" if name == "refiner" else name
    words = ["train", f"method={method}", *tiny_stage, *settings, "trainer.workers=0"]
    main([*words, "trainer.precision=32-true", f"output_dir={tmp_path / 'cpu'}"])
    with gpu[1]():
        main([*words, "trainer=gpu", f"output_dir={tmp_path / 'gpu'}"])
    on_cpu, on_gpu = (load_checkpoint(tmp_path / run / "model.pt") for run in ("cpu", "gpu"))
    assert on_gpu.state.keys() == on_cpu.state.keys()
    if name == "miml":  # its score jumps where rounding changes the likeliest class
        losses = [float(one) for one in re.findall(r": loss (\S+)", capsys.readouterr().out)]
        assert losses[2:] == pytest.approx(losses[:2], rel=0.02) and len(losses) == 4
    else:
        assert on_gpu.training["objective"] == pytest.approx(on_cpu.training["objective"], abs=0.5)
