"""Call compiled CasADi functions through ctypes, so that the service never imports CasADi."""

import ctypes
import functools
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.codegen.cache import LIBRARY, MANIFEST, Argument, built

Array = NDArray[np.float64]


class Function:
    """Call it for copies of the outputs; or, in a hot loop, fill `inputs`, `run()` and read `outputs`.

    A column is a one-dimensional array here, also when it has one element.
    """

    def __init__(self, entry: Any, signature: dict[str, Any]) -> None:
        self.inputs = [_buffer(*shape) for shape in signature["inputs"]]
        self.outputs = [_buffer(*shape) for shape in signature["outputs"]]
        arguments, results, integers, reals = signature["work"]
        self.run = functools.partial(
            entry,
            (ctypes.c_void_p * arguments)(*(each.ctypes.data for each in self.inputs)),
            (ctypes.c_void_p * results)(*(each.ctypes.data for each in self.outputs)),
            (ctypes.c_longlong * integers)(),
            (ctypes.c_double * reals)(),
            0,
        )

    def __call__(self, *values: ArrayLike) -> list[Array]:
        for buffer, value in zip(self.inputs, values, strict=True):
            buffer[...] = value
        self.run()
        return [each.copy() for each in self.outputs]


class Library:
    """What a recipe compiled to. `c` reaches handwritten C."""

    def __init__(self, recipe: str, *arguments: Argument) -> None:
        folder = built(recipe, *arguments)
        self.c = ctypes.CDLL(str(folder / LIBRARY))
        self._signatures = json.loads((folder / MANIFEST).read_bytes())["functions"]

    def function(self, name: str) -> Function:
        """A new handle with buffers of its own."""
        return Function(self.c[name], self._signatures[name])


library = functools.cache(Library)


def _buffer(rows: int, columns: int) -> Array:
    return np.zeros(rows) if columns == 1 else np.zeros((rows, columns), order="F")
