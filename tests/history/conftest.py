from pathlib import Path
from typing import NamedTuple

import pytest

from edge.cli import main
from edge.config import load_config
from edge.history.files.reading import read_files

ROOT = Path(__file__).parents[2]


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture
def read(tmp_path):
    """Read texts or bytes as files, with `--set` overrides."""

    def read(*contents, settings=()):
        paths = [tmp_path / f"file{index}.csv" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_files(paths, load_config(ROOT / "config.toml", settings)).history

    return read


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `digesterd` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        return Ran(main([str(each) for each in arguments]), *capsys.readouterr())

    return cli
