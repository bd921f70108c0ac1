"""Errors that a user can cure. The command line prints them without a traceback."""


class UserError(Exception):
    """The message names the cause and the cure."""

    exit_code = 2


class ConfigError(UserError):
    """Starting again will not help, so systemd is told not to (EX_CONFIG of sysexits.h)."""

    exit_code = 78
