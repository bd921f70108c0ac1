"""Load acados's own libraries, which carry no run path, ahead of a generated solver."""

import ctypes
import functools
from pathlib import Path

from edge.codegen.cache import BuildError, acados_folder


@functools.cache
def load_acados() -> None:
    folder = acados_folder() / "install" / "lib"
    for name in ("libblasfeo", "libhpipm", "libqpOASES_e", "libacados"):
        # The longest name is the versioned one, which the others ask for.
        path: Path = max(folder.glob(f"{name}.*"), key=lambda each: len(each.name), default=folder / name)
        try:
            ctypes.CDLL(str(path), mode=ctypes.RTLD_GLOBAL)
        except OSError as error:
            raise BuildError(
                f"cannot load acados: {error}. Reinstall the package comma-deps-acados."
            ) from None
