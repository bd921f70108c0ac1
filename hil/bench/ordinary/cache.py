"""What a campaign keeps for the next one. Each folder is named by the source that its content came from."""

import functools
from pathlib import Path

from edge.codegen.cache import cache_dir
from edge.config.loading import packaged
from hil.bench.ordinary.cases import Case
from hil.kept import source_digest

_ROOT = Path(__file__).parents[3]
_WORLD = (
    *(
        "plant",
        "site",
        "scenario",
        "controllers",
        "simulate.py",
        "trace.py",
        "score.py",
        "bench/history/samples.py",
    ),
    *(f"bench/ordinary/{name}.py" for name in ("cases", "commissioning", "figures", "runs")),
)
# No fit passes through these.
_BESIDE_FITS = {"api", "control", "fieldbus", "monitor", "service", "store", "telemetry"}


@functools.cache
def world_source() -> str:
    parts = [_ROOT / "hil" / part for part in _WORLD]
    paths = [path for part in parts for path in (part, *part.rglob("*"))]
    return source_digest(
        [path for path in paths if path.is_file() and not path.name.endswith(("product.py", "-config.toml"))]
    )


@functools.cache
def fit_source() -> str:
    edge = _ROOT / "edge"
    paths = [path for path in edge.iterdir() if path.name not in _BESIDE_FITS]
    return source_digest([*paths, packaged("config.toml")])


def folder_of(case: Case) -> Path:
    return cache_dir() / "ordinary" / world_source() / case.name
