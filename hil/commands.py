"""Run digesterd's commands as a user types them, without their output."""

import contextlib
import io

from edge.cli import main
from edge.errors import UserError


def digesterd(*arguments: object) -> None:
    with contextlib.redirect_stdout(printed := io.StringIO()), contextlib.redirect_stderr(printed):
        status = main([str(each) for each in arguments])
    if status:
        raise UserError(f"digesterd {arguments[0]} failed:\n{printed.getvalue()}")
