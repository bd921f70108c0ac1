"""Run one peer: its name as the argument, its task on standard input, its answer in a file."""

import importlib
import json
import sys
from importlib.metadata import version
from pathlib import Path

if __name__ == "__main__":
    # Last, so that the peers' own CasADi wins where the project is installed beside acados's.
    sys.path.append(str(Path(__file__).parents[4]))
    from hil.bench.speed.peers.measure import peak_mb

    module = importlib.import_module(f"hil.bench.speed.peers.{sys.argv[1]}")
    answer = module.solve(json.load(sys.stdin))
    answer |= {"peak_mb": peak_mb("self"), "name": f"{module.PACKAGE} {version(module.PACKAGE)}"}
    Path(sys.argv[2]).write_text(json.dumps(answer))
