"""Commission a real plant on the first part of its history, and walk forward through the rest."""

import shlex
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from edge.config import load_config
from edge.config.loading import read_toml
from edge.decision import ReportCard
from edge.history.files.reading import read_files
from edge.history.replay.polls import polls_of
from edge.history.replay.running import Course, replay
from edge.history.replay.scores import Scores, score
from edge.signals import DAY_S
from hil.commands import digesterd

FIRST_SHARE = 0.5
LAB_EVERY_D, LAB_DELAY_D = 7, 1


class Site(NamedTuple):
    """All that is special to a data set."""

    name: str
    files: tuple[Path, ...]
    mapping: Path | None
    feedstock: str
    volume_m3: float


class Walk(NamedTuple):
    scores: Scores
    report_card: ReportCard | None
    fit_used: bool
    commands: list[str]  # those that give the same figures


def walk(site: Site, folder: Path, settings: Sequence[str]) -> Walk:
    """A configuration that is in the folder already is used as it is. `settings` apply to the walk alone."""
    config_path, fitted = folder / "config.toml", folder / "calibration.toml"
    mapping = ["--mapping", site.mapping] if site.mapping else []
    init = ["init", *site.files, *mapping, "--feedstock", site.feedstock, "--volume", f"{site.volume_m3:g}"]
    # The history's length is known only once it has been read, and that takes a configuration.
    digesterd(*init, "--config", whole := folder / "whole.toml", "--force")
    history = read_files(site.files, load_config(whole), configured=False).history
    whole.unlink()
    first, last = history.span()
    cut = (first + FIRST_SHARE * (last - first)) // DAY_S * DAY_S
    common = ["--config", config_path, "--until", history.label(cut)]
    commands = [[*init, *common], ["calibrate", *site.files, *common, "--out", fitted, "--apply"]]
    for command in [] if config_path.exists() else commands:
        digesterd(*command)

    config = load_config(config_path, settings)
    polls, course = polls_of(history, config, LAB_DELAY_D * DAY_S, LAB_EVERY_D * DAY_S), Course()
    deque(replay(polls, course, foresee_from=cut), maxlen=0)
    flags = ["--lab-every", LAB_EVERY_D, "--lab-delay", LAB_DELAY_D, "--score-from", history.label(cut)]
    flags += [f"--set={each}" for each in settings]
    commands.append(["replay", *site.files, *common[:2], *flags, "--out", folder / "estimates.csv"])
    typed = [shlex.join(["digesterd", *map(str, command)]) for command in commands]
    fit_used = config.model.file is not None and read_toml(config.model.file)["source"]["improved"]
    return Walk(score(course, history, polls, cut), course.report_card, fit_used, typed)
