"""What one run keeps for the next, in folders that are named by the source that their content came from."""

import hashlib
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path


def source_digest(paths: Iterable[Path]) -> str:
    """Of these files, and of all in these folders."""
    digest = hashlib.sha256()
    for path in sorted(each for top in paths for each in (top, *top.rglob("*"))):
        if path.suffix in (".py", ".c", ".h", ".toml"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def kept(folder: Path, make: Callable[[Path], object]) -> Path:
    """The folder, which `make` fills first if it is not there. It appears whole, or not at all."""
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
            (made := Path(scratch, "made")).mkdir()
            make(made)
            try:
                made.rename(folder)
            except OSError:
                if not folder.is_dir():  # else another process was first
                    raise
    return folder
