"""Call a compiled function for one state, or for a thousand particles or runs at once."""

import ctypes
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edge.codegen.compiled import Array, Library

SOURCE = Path(__file__).with_suffix(".c")  # a recipe lists it among its files


class Batch:
    """The first argument is a vector, or rows of them. Each other is one for all rows, or one for each.

    A matrix in C's order reaches CasADi transposed, and comes back so.
    """

    def __init__(self, library: Library, name: str) -> None:
        handle = library.function(name)
        self._each_row, self._entry = library.c.each_row, library.c[name]
        self._work = handle.run.args[:4]
        self._sizes = [each.size for each in handle.inputs]
        self._shapes = [each.shape[::-1] for each in handle.outputs]
        self._output_sizes = [each.size for each in handle.outputs]

    def __call__(self, *values: ArrayLike) -> list[Array]:
        arrays = [np.ascontiguousarray(value, np.float64) for value in values]
        lead, rows = arrays[0].shape[:-1], arrays[0].size // self._sizes[0]
        inputs, outputs = self._work[:2]
        strides = []
        for i, (array, size) in enumerate(zip(arrays, self._sizes, strict=True)):
            if array.size not in (size, rows * size) or arrays[0].shape[-1] != self._sizes[0]:
                raise ValueError(f"argument {i} has the shape {array.shape}, not {rows} rows of {size}")
            inputs[i] = array.ctypes.data
            strides.append(0 if array.size == size else size)
        results = [np.empty(lead + shape) for shape in self._shapes]
        for i, result in enumerate(results):
            outputs[i] = result.ctypes.data
        strides += self._output_sizes
        packed = (ctypes.c_int64 * len(strides))(*strides)
        self._each_row(self._entry, *self._work, rows, len(arrays), len(results), packed)
        return results
