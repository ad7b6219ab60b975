"""Puts a shard to rest as compressed bytes, and wakes it exactly as it was."""

import io
import pickle
from typing import Any

import numpy as np
import pyarrow as pa

from mshub_dist.executor.tasks import Context

_CODEC = "lz4_raw"  # the fastest, and most multipliers are 0


def working_bytes(shard: object, context: Context) -> int:
    skeleton, arrays = _taken_apart(shard, context)
    return len(skeleton) + sum(array.nbytes for array in arrays)


def put_to_rest(shard: object, context: Context) -> bytes:
    skeleton, arrays = _taken_apart(shard, context)
    compressed = [(array.nbytes, pa.compress(array, _CODEC, asbytes=True)) for array in arrays]
    return pickle.dumps((skeleton, compressed), pickle.HIGHEST_PROTOCOL)


def woken(resting: bytes, context: Context) -> Any:
    skeleton, compressed = pickle.loads(resting)
    buffers = [pa.decompress(data, size, _CODEC) if size else bytearray() for size, data in compressed]
    return _Unpickler(skeleton, buffers, context).load()


def _taken_apart(shard: object, context: Context) -> tuple[bytes, list[memoryview]]:
    """A pickle without the arrays' contents, and those. They are not copied."""
    skeleton = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    _Pickler(skeleton, buffers, context).dump(shard)
    return skeleton.getvalue(), [buffer.raw() for buffer in buffers]


def _common(context: Context) -> list[object]:
    """What a shard may refer to, but is not its own."""
    return [context, context.instance, context.clock, context.read_part]


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, buffers: list[pickle.PickleBuffer], context: Context) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL, buffer_callback=buffers.append)
        self._places = {id(each): place for place, each in enumerate(_common(context))}

    def persistent_id(self, value: object) -> int | None:
        return self._places.get(id(value))

    def reducer_override(self, value: object) -> Any:
        """A view stays a view. As a copy, it would no longer see what is written to its base."""
        if type(value) is not np.ndarray or not value.size or not value.flags.writeable:
            return NotImplemented
        base = value.base
        if not isinstance(base, np.ndarray) or not base.flags.forc:
            return NotImplemented
        offset = value.ctypes.data - base.ctypes.data
        return _view, (base, value.shape, value.dtype, offset, value.strides)


class _Unpickler(pickle.Unpickler):
    def __init__(self, skeleton: bytes, buffers: list[Any], context: Context) -> None:
        super().__init__(io.BytesIO(skeleton), buffers=buffers)
        self._common = _common(context)

    def persistent_load(self, place: int) -> object:
        return self._common[place]


def _view(
    base: np.ndarray, shape: tuple[int, ...], dtype: np.dtype, offset: int, strides: tuple[int, ...]
) -> np.ndarray:
    return np.ndarray(shape, dtype, base, offset, strides)
