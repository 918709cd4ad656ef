"""The keys of `byob`."""

from ....protocols.settings import Settings


class ByobSettings(Settings):
    """The keys of `byob`."""
