"""The keys of `hybrid`."""

from ....protocols.settings import Settings


class HybridSettings(Settings):
    """The keys of `hybrid`."""
