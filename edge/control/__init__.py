"""NMPC, targets and the supervisor."""
