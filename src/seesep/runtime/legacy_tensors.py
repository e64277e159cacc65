"""Reads the files that `torch.save` wrote before torch 1.6, with no code run from them.

Published weights, such as those of Sound of Pixels, are in this format. The newest releases of
torch read it only with `weights_only=False`, which would run any code that a file holds.
"""

import os
import pickle
from collections import OrderedDict
from typing import Any, BinaryIO

import torch
from torch import Tensor

MAGIC = b"\x80\x02\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19."
_DTYPES = {
    "DoubleStorage": torch.float64,
    "FloatStorage": torch.float32,
    "HalfStorage": torch.float16,
    "LongStorage": torch.int64,
    "IntStorage": torch.int32,
    "ByteStorage": torch.uint8,
    "BoolStorage": torch.bool,
}


def load_legacy(file: BinaryIO) -> Any:
    """The file has five pickles, the fourth with the content, and then each storage's bytes."""
    storages: dict[str, Tensor] = {}
    *_, content, keys = (_Unpickler(file, storages).load() for _ in range(5))
    if sorted(keys) != sorted(storages):
        raise pickle.UnpicklingError("the storages are not those of the tensors")
    for key in keys:
        storage, count = storages[key], int.from_bytes(file.read(8), "little")
        values = file.read(storage.nbytes)
        if count != len(storage) or len(values) != storage.nbytes:
            raise pickle.UnpicklingError("the file is cut short")
        if count:
            storage.copy_(torch.frombuffer(bytearray(values), dtype=storage.dtype))
    return content


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: BinaryIO, storages: dict[str, Tensor]) -> None:
        super().__init__(file, encoding="latin1")
        self._storages, self._file_bytes = storages, os.fstat(file.fileno()).st_size

    def find_class(self, module: str, name: str) -> Any:
        if module in ("torch", "torch.cuda") and name in _DTYPES:
            return _DTYPES[name]
        # New functions each time, as a pickle can set attributes on what it is given.
        match module, name:
            case "collections", "OrderedDict":
                return OrderedDict
            case "torch._utils", "_rebuild_tensor" | "_rebuild_tensor_v2":
                return lambda storage, offset, size, stride, *_: torch.as_strided(
                    storage, size, stride, offset
                )
            case "torch._utils", "_rebuild_parameter":
                return lambda tensor, *_: tensor
        raise pickle.UnpicklingError(f"GLOBAL {module}.{name} is not allowed")

    def persistent_load(self, pid: Any) -> Tensor:
        _, dtype, key, _, count, view = pid
        if key not in self._storages:
            if count > self._file_bytes:
                raise pickle.UnpicklingError("a storage is larger than the file")
            self._storages[key] = torch.empty(count, dtype=dtype)
        if view is not None:
            raise pickle.UnpicklingError("views of storages are not read")
        return self._storages[key]
