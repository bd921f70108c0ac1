"""Write a result without ever harming what is there."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from edge.errors import UserError


def check_target(path: Path, inputs: Iterable[Path]) -> None:
    """Before the work starts, so that a slip costs no waiting."""
    if path.is_dir():
        raise UserError(f"{path} is a folder; name a file in it")
    if not path.parent.is_dir():
        raise UserError(f"cannot write {path}: the folder {path.parent} does not exist")
    for each in inputs:
        if path.resolve() == each.resolve() or (path.is_file() and each.is_file() and path.samefile(each)):
            raise UserError(f"{path} is also read or written for another purpose; choose another name")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """The new file takes the old one's place only once it is whole."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            if target.exists():
                _copy_rights(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(
            f"cannot write {path}: {error.strerror}. Check the folder's rights and space."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def _copy_rights(old: Path, new: Path) -> None:
    """A configuration that is edited with sudo must stay readable by the service, and by nobody else."""
    status = old.stat()
    with contextlib.suppress(OSError):  # only root may give a file away, and some disks have no owners
        os.chown(new, status.st_uid, status.st_gid)
    shutil.copymode(old, new)
