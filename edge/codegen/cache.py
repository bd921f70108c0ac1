"""The build cache: a folder for each build, named by the content that it was made from."""

import contextlib
import errno
import fcntl
import hashlib
import importlib.util
import json
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from edge.errors import UserError

LIBRARY = "library.so"
MANIFEST = "manifest.json"
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^\s*from ((?:edge|hil)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

Argument = str | int | float | bool

log = logging.getLogger(__name__)


class BuildError(UserError):
    """Code could not be generated or compiled. The machine is at fault, so a later try may succeed."""

    exit_code = 1


def cache_dir() -> Path:
    if chosen := os.environ.get("DIGESTERD_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "digesterd"


def acados_folder() -> Path:
    found = importlib.util.find_spec("acados")
    if found is None or found.origin is None:
        raise BuildError("acados is missing; install it with: pip install comma-deps-acados")
    return Path(found.origin).parent


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(command[0]):
        cure = "xcode-select --install" if sys.platform == "darwin" else "sudo apt install build-essential"
        raise BuildError(f"no C compiler ({command[0]}) was found; install one with: {cure}")
    return command


def built(recipe: str, *arguments: Argument) -> Path:
    """The folder that holds the library of `recipe(*arguments)`, built now if the cache lacks it.

    `recipe` is "module:function"; see edge.codegen.generate for what it may return. The arguments are
    structure, never numbers that a user tunes.
    """
    folder = cache_dir() / f"{recipe.rpartition(':')[2]}-{_fingerprint(recipe, arguments)}"
    if not _whole(folder):
        compiler()
        try:
            with _locked(folder):
                if not _whole(folder):  # another process may have built it while this one waited
                    _build(recipe, arguments, folder)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            cure = "Free some space there, or set" if full else "Set"
            raise BuildError(
                f"cannot build in {folder.parent}: {error.strerror}. "
                f"{cure} DIGESTERD_CACHE to a folder that this user can write."
            ) from None
    return folder


def _fingerprint(recipe: str, arguments: tuple[Argument, ...]) -> str:
    """Hash the recipe's source and all of the project that it imports, without importing CasADi."""
    wheel = [path.name for path in acados_folder().parent.glob("comma_deps_acados-*")]
    digest = hashlib.sha256(repr((recipe, arguments, wheel, sys.platform, platform.machine())).encode())
    pending, seen = ["edge.codegen.generate", recipe.partition(":")[0]], set()
    while pending:
        path = _ROOT.joinpath(*pending.pop().split(".")).with_suffix(".py")
        if path in seen or not path.is_file():
            continue
        seen.add(path)
        source = path.read_bytes()
        digest.update(source)
        if path.with_suffix(".c").is_file():
            digest.update(path.with_suffix(".c").read_bytes())
        for module, names in _IMPORT.findall(source):
            pending.append(module.decode())
            pending += [f"{module.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names)]
    return digest.hexdigest()[:20]


def checksum(folder: Path) -> str:
    return hashlib.sha256((folder / LIBRARY).read_bytes()).hexdigest()


def _whole(folder: Path) -> bool:
    """A power cut can leave a short library, and loading that would crash at every start."""
    try:
        return bool(json.loads((folder / MANIFEST).read_bytes())["sha256"] == checksum(folder))
    except (OSError, ValueError, KeyError):
        return False


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _build(recipe: str, arguments: tuple[Argument, ...], folder: Path) -> None:
    """Generate in another process: acados changes directory and prints, and CasADi is large."""
    log.info("compiling %s; this is needed once", folder.name)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".building-") as scratch:
        result = Path(scratch, "result")
        # The library must come from this copy of the package, though another may be installed. Afterwards its
        # folder goes last, since it may be site-packages, which must not hide the standard library.
        start = (
            f"import sys; sys.path.insert(0, {str(_ROOT)!r}); import edge; sys.path.append(sys.path.pop(0)); "
            "from edge.codegen.generate import main; main()"
        )
        done = subprocess.run(
            [sys.executable, "-c", start, recipe, json.dumps(arguments), str(result)],
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            folder.with_suffix(".log").write_text(done.stdout)
            cause = (done.stdout.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
            raise BuildError(f"building {recipe} failed: {cause} (all output: {folder.with_suffix('.log')})")
        shutil.rmtree(folder, ignore_errors=True)
        result.rename(folder)
