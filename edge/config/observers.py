"""Observers that run beside the EKF."""

from edge.config.base import Section


class Companion(Section):
    pass
