"""Compiled CasADi functions that take and give numpy arrays."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.codegen.native import Build, Doubles

Array = NDArray[np.float64]


class Function:
    """Call it for copies of the outputs; or, in a hot loop, fill `inputs`, `run()` and read `outputs`.

    A column is a one-dimensional array here, also when it has one element.
    """

    def __init__(self, build: Build, name: str) -> None:
        call, signature = build.call(name), build.signatures[name]
        self.inputs = list(map(_view, call.inputs, signature["inputs"]))
        self.outputs = list(map(_view, call.outputs, signature["outputs"]))
        self.run = call.run

    def __call__(self, *values: ArrayLike) -> list[Array]:
        for buffer, value in zip(self.inputs, values, strict=True):
            buffer[...] = value
        self.run()
        return [each.copy() for each in self.outputs]


class Library(Build):
    def function(self, name: str) -> Function:
        """A new handle with buffers of its own."""
        return Function(self, name)


library = functools.cache(Library)


def _view(buffer: Doubles, shape: Sequence[int]) -> Array:
    flat = np.ctypeslib.as_array(buffer)
    return flat if shape[1] == 1 else flat.reshape(shape, order="F")
