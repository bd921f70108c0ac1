"""The build process: run a recipe in a scratch folder, write its C, and compile it.

A recipe returns a list of CasADi functions with dense inputs and outputs, or a `Sources`. If a `.c` file
has the name of the recipe's module, it is compiled with them, and may `#include "functions.h"`.
"""

import importlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca

from edge.codegen.cache import LIBRARY, MANIFEST, checksum, compiler

# No fused multiply-add, so that x86_64 and ARM round alike.
FLAGS = ["-O2", "-fPIC", "-fno-math-errno", "-ffp-contract=off"]


class Sources(NamedTuple):
    functions: list[ca.Function]
    files: list[Path]
    flags: list[str]


def main() -> None:
    recipe, arguments, result = sys.argv[1], json.loads(sys.argv[2]), Path(sys.argv[3])
    module_name, _, function = recipe.partition(":")
    module = importlib.import_module(module_name)
    made = getattr(module, function)(*arguments)
    functions, files, flags = made if isinstance(made, Sources) else (made, [], [])

    generator = ca.CodeGenerator("functions.c", {"with_header": True})
    for each in functions:
        generator.add(each)
    generator.generate()
    handwritten = Path(str(module.__file__)).with_suffix(".c")
    files = [Path("functions.c"), *files, *([handwritten] if handwritten.is_file() else [])]

    objects = [f"{index}.o" for index in range(len(files))]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda file, out: _cc(*flags, "-I.", "-c", str(file), "-o", out), files, objects))
    result.mkdir()
    # acados's symbols come from its libraries, which are loaded first. The library's own must bind to itself:
    # glibc, too, has functions named `step` and `advance`.
    binding = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-Wl,-Bsymbolic"]
    _cc("-shared", *binding, *objects, "-lm", "-o", str(result / LIBRARY))
    manifest = {"sha256": checksum(result), "functions": {f.name(): _signature(f) for f in functions}}
    (result / MANIFEST).write_text(json.dumps(manifest))


def _cc(*arguments: str) -> None:
    done = subprocess.run([*compiler(), *FLAGS, *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        sys.exit(f"{done.stderr}\nthe compiler says: {errors[0] if errors else f'status {done.returncode}'}")


def _signature(function: ca.Function) -> dict[str, Any]:
    inputs = [function.sparsity_in(i) for i in range(function.n_in())]
    outputs = [function.sparsity_out(i) for i in range(function.n_out())]
    if not all(each.is_dense() for each in inputs + outputs):
        sys.exit(f"{function.name()} has a sparse input or output: wrap it in casadi.densify")
    return {
        "inputs": [each.shape for each in inputs],
        "outputs": [each.shape for each in outputs],
        "work": [function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()],
    }
