"""The web page."""

from edge.config.base import Section


class Monitor(Section):
    pass
