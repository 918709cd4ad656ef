"""The keys of `robust`."""

from ....protocols.settings import Settings


class RobustSettings(Settings):
    """The keys of `robust`."""
