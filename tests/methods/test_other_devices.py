"""Every method on a device that is not the CPU and, like Apple's MPS, has no float64.

The device is a stand-in: its tensors say that they are on `meta`, and hold their values on the CPU.
"""

from dataclasses import replace

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

from seesep.config import choices, flattened, load_config
from seesep.datasets.stage import stage_ensemble
from seesep.dsp.resampling import interpolate
from seesep.methods import load_method

DEVICE, aten = torch.device("meta"), torch.ops.aten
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
        return func(*args, **kwargs)


def test_positions_on_the_device_are_interpolated_without_float64_there():
    with OtherDevice():
        known = torch.arange(3.0, device=DEVICE)
        assert interpolate(2 * known, known, known + 0.5).tolist() == [1, 3, 4]
        with pytest.raises(TypeError, match="no float64"):
            known.double()


@pytest.fixture(scope="module")
def scene():
    duet = stage_ensemble(["cello", "xylophone"], 1.5, 0, height_px=64, fps=10)
    return replace(duet.example(16_000).scene, boxes=duet.boxes)


@pytest.mark.parametrize("name", sorted(set(choices("method")) - {"ideal_mask"}))
def test_a_method_gives_the_same_stems_there(scene, name):
    def stems(device):
        quick = {key: 2 for key in flattened(load_config("method", name)) if "iterations" in key}
        method = load_method(
            name, quick | ({"classes": ["a"]} if name == "miml" else {}), device=device
        )
        method.trained = True
        return torch.stack([one.audio.read() for one in method.separate(scene).sources])

    expected = stems("cpu")
    with OtherDevice(), TensorsFromLists():
        torch.testing.assert_close(stems(DEVICE), expected, atol=1e-3, rtol=0)
