"""NumPy's ``size`` and ``out`` for every sampler of phnumba."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phnumba.core.arguments import as_count

Size = float | Sequence[int] | None

_CHUNK = 1 << 22


@functools.cache
def _memory() -> float:
    """The bytes that this process could have at most: the machine's, or its container's."""
    limits = [math.inf]
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            path = Path("/sys/fs/cgroup", name)
            if path.exists() and (text := path.read_text().strip()).isdigit():
                limits.append(int(text))
    except (AttributeError, OSError, ValueError):
        pass  # on such a system the allocation itself fails
    return min(limits)


class TooLarge(MemoryError, ValueError):
    """A result that cannot be held in memory."""


def as_shape(size: Any) -> tuple[int, ...]:
    if isinstance(size, tuple | list) or (isinstance(size, np.ndarray) and size.ndim == 1):
        return tuple(as_count(each, "each entry of size") for each in size)
    return (as_count(size, "size"),)


def allocate(shape: tuple[int, ...], dtype: Any = float) -> NDArray[Any]:
    count = math.prod(shape)
    try:
        if count > _CHUNK and 8 * count > _memory():
            raise MemoryError
        return np.empty(shape, dtype)
    except MemoryError:
        raise TooLarge(
            f"{count:,} values need {8e-9 * count:,.1f} GB, more than memory holds; "
            "take them in parts with chunks(), or pass a memory map as out="
        ) from None


def destination(size: Size, out: Any, dtypes: Sequence[Any]) -> NDArray[Any]:
    """The array that a call fills, of the first type if new. With neither argument, no axes."""
    shape = () if size is None else as_shape(size)
    if out is None:
        return allocate(shape, dtypes[0])
    if not isinstance(out, np.ndarray) or np.ma.isMaskedArray(out):
        raise ValueError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.dtype.type not in dtypes:
        names = " or ".join(np.dtype(dtype).name for dtype in dtypes)
        raise ValueError(f"out must be of type {names}, not {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if size is not None and shape != out.shape:
        raise ValueError(f"size is {shape} but out has shape {out.shape}")
    return out


def deliver(fill: Callable[[int, NDArray[Any]], None], out: NDArray[Any], dtype: Any) -> None:
    """Fill any array in C order. ``fill(start, vector)`` needs contiguous memory of ``dtype``."""
    out = np.asarray(out)
    if out.dtype == dtype and out.flags.c_contiguous and out.flags.aligned:
        fill(0, out.reshape(-1))
        return
    flat = out.reshape(-1) if out.flags.c_contiguous or out.ndim == 1 else out.flat
    buffer = np.empty(min(out.size, _CHUNK), dtype)
    for start in range(0, out.size, _CHUNK):
        part = buffer[: out.size - start]
        fill(start, part)
        flat[start : start + part.size] = _narrowed(part) if out.itemsize < 8 else part


def _narrowed(values: NDArray[Any]) -> NDArray[np.float32]:
    """As float32, which must not make a positive variate 0 or infinite."""
    with np.errstate(over="ignore", under="ignore"):
        narrow = values.astype(np.float32)
    lost = narrow.min() == 0 and np.count_nonzero(narrow) < np.count_nonzero(values)
    if lost or narrow.max() == math.inf:
        raise ValueError("a variate is beyond the range of float32; use float64 or another unit")
    return narrow
