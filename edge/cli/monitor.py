"""`digesterd monitor`: serve the web page."""

import argparse
import importlib.util
import logging
from pathlib import Path

from edge.errors import UserError
from edge.monitor.schemas import write_schemas
from edge.monitor.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, metavar="N", help="default: monitor.port, which is 8080")
    parser.add_argument(
        "--schemas", type=Path, metavar="DIR", help="write a JSON Schema for each MQTT payload, and exit"
    )


def run(args: argparse.Namespace) -> int:
    if args.schemas:
        print(*write_schemas(args.schemas), sep="\n")
        return 0
    port = [] if args.port is None else [f"monitor.port={args.port}"]
    settings = load_settings(args.config, [*args.set, *port])
    if missing := [name for name in ("aiohttp", "plotly") if importlib.util.find_spec(name) is None]:
        raise UserError(
            f"the web page needs {' and '.join(missing)}, of the `monitor` extra. "
            'In the project\'s folder, run: pip install ".[monitor]"'
        )
    from edge.monitor.server import serve

    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    serve(settings)
    return 0
