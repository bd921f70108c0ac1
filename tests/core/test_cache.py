import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edge.codegen import cache
from edge.core import Core

RECIPE = "edge.control.capacity_model:capacity"


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.setenv("DIGESTERD_CACHE", str(tmp_path / "it's a cache"))
    return cache.cache_dir()


def test_two_processes_at_once_build_once(empty):
    code = "import logging; logging.basicConfig(level=20); from edge.codegen.compiled import library; "
    code += f"library({RECIPE!r})"
    both = [subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) for _ in "ab"]
    logs = [process.communicate()[1] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert "".join(logs).count("compiling") == 1


def test_a_library_cut_short_is_built_again(empty):
    library = cache.built(RECIPE) / cache.LIBRARY
    size = library.stat().st_size
    os.truncate(library, 100)
    assert (cache.built(RECIPE) / cache.LIBRARY).stat().st_size == size


def test_only_structure_needs_the_compiler(config, monkeypatch):
    Core(config()).start()
    monkeypatch.setenv("CC", "no-such-compiler")
    numbers = [
        "model.parameters.k6=300",
        "control.move_weight=1",
        "limits.vfa_mmol_l=9",
        "control.step_s=8640",
    ]
    Core(config(*numbers, "control.horizon_d=5", "unit.volume_m3=7")).start()
    with pytest.raises(cache.BuildError, match=r"^no C compiler .* install one with: [^\n]*$"):
        Core(config("control.stages=7"))


def test_a_failed_build_says_why_and_leaves_no_library(empty, tmp_path, monkeypatch):
    compiler = tmp_path / "cc"
    compiler.write_text("#!/bin/sh\necho 'fatal error: math.h: No such file' >&2\nexit 1\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    with pytest.raises(cache.BuildError, match=r"math\.h"):
        cache.built(RECIPE)
    assert not list(empty.rglob(cache.LIBRARY))


def test_a_copy_of_the_package_builds_from_its_own_source_and_not_from_the_installed_one(empty, tmp_path):
    shutil.copytree(Path(cache.__file__).parents[1], tmp_path / "edge")
    with (tmp_path / "edge/control/capacity_model.py").open("a") as source:
        source.write("only_here = capacity\n")
    code = "from edge.codegen.cache import built; built('edge.control.capacity_model:only_here')"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0
