"""Render an acados problem as C, inside the build process."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import acados

os.environ["ACADOS_SOURCE_DIR"] = acados.DIR
os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
os.environ["TERA_PATH"] = acados.TERA_PATH

from acados.acados_template import AcadosOcp, AcadosOcpSolver, acados_ocp_solver

__all__ = ["AcadosOcp", "render"]

# acados prints each failed QP on standard output, where `replay` may be writing its CSV, and no option stops
# that. The caller has the status, and tries again or raises an alarm.
QUIETLY = """\
#include <stdio.h>

static int quietly(int (*solve)(NAME_solver_capsule *), NAME_solver_capsule *capsule) {
#if defined(__GLIBC__) || defined(__APPLE__) /* elsewhere, stdout may be a constant */
    static FILE *sink;
    FILE *out = stdout;
    if (sink || (sink = fopen("/dev/null", "we"))) stdout = sink;
    int status = solve(capsule);
    stdout = out;
    return status;
#else
    return solve(capsule);
#endif
}
"""


def render(ocp: Any) -> tuple[list[Path], list[str]]:
    """Write the solver's sources below the working folder. Returns those to compile, and the flags."""
    # acados starts its renderer through a shell with unquoted paths, and gives it a glob of the templates.
    # Relative paths without a shell work wherever the checkout lies.
    shutil.copytree(Path(acados.TEMPLATE_DIR, "c_templates_tera"), "templates")
    acados_ocp_solver.render_template = _render_template
    ocp.code_export_directory = "solver"
    AcadosOcpSolver.generate(ocp, json_file="problem.json")

    name = ocp.model.name
    Path("quietly.h").write_text(QUIETLY.replace("NAME", name))
    # Gauss-Newton never calls the cost's Hessian, but the solver links it.
    files = [Path("solver", f"acados_solver_{name}.c"), *Path("solver").glob(f"{name}_*/*.c")]
    files = [file for file in files if not file.name.endswith("_fun_jac_hess.c")]
    include = Path(acados.INCLUDE_DIR)
    folders = [
        Path("solver"),
        include,
        include / "acados",
        include / "blasfeo/include",
        include / "hpipm/include",
    ]
    return files, [f"-I{folder}" for folder in folders]


def _render_template(template: str, output: str, folder: str, problem: str) -> None:
    Path(folder).mkdir(parents=True, exist_ok=True)
    command = [acados.TERA_PATH, "templates/**/*", template, problem, str(Path(folder, output))]
    subprocess.run(command, check=True)
