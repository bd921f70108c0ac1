"""The peers' own virtual environment: do-mpc's CasADi cannot live beside the one that acados brings."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from edge.codegen.cache import cache_dir
from hil.process import HarnessError

REQUIREMENTS = ("do-mpc==5.1.2", "filterpy==2.0.0", "bsm2-python==0.0.16")


def peers_python(folder: Path | None) -> Path:
    """That of the given environment, or of one in the build cache, which is made if need be."""
    if folder is not None:
        if not (folder / "bin/python").exists():
            raise HarnessError(f"--peers {folder} is no virtual environment; leave it out to have one made")
        return folder.absolute() / "bin/python"
    folder = (
        cache_dir() / f"peers-{hashlib.sha256(repr((REQUIREMENTS, sys.version)).encode()).hexdigest()[:12]}"
    )
    python, ready = folder / "bin/python", folder / "ready"
    if not ready.exists():
        print(f"Installing the peers, once, into {folder} (about 1 GB).", file=sys.stderr)
        _run("making the peers' environment", [sys.executable, "-m", "venv", "--clear", str(folder)])
        _run("installing the peers", [str(python), "-m", "pip", "install", "--quiet", *REQUIREMENTS])
        ready.touch()
    return python


def ask(python: Path, peer: str, task: dict[str, Any]) -> dict[str, Any]:
    """Run a module of peers/ on the task."""
    script = Path(__file__).parent / "peers" / "__main__.py"
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        _run(f"the peer for {peer}", [str(python), "-I", str(script), peer, str(answer)], json.dumps(task))
        return dict(json.loads(answer.read_text()))


def _run(what: str, command: list[str], text: str = "") -> None:
    # Idle threads of a numerical library would count as the peer's processor time.
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, input=text, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        last = "\n  ".join((done.stderr or done.stdout).splitlines()[-6:])
        raise HarnessError(f"{what} failed:\n  {last}")
