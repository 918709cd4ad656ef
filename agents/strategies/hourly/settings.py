"""The keys of `hourly`."""

from ....protocols.settings import Settings


class HourlySettings(Settings):
    """The keys of `hourly`."""
