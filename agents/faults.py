"""Failures as experiments."""

from ..protocols.settings import Settings


class Faults(Settings):
    """Seeded failures."""
