"""How to read users' files."""

from edge.config.base import Section


class History(Section):
    pass
