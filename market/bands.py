"""The keys for splitting a signal by speed."""

from ..protocols.settings import Settings


class SplitSettings(Settings):
    """Splitting the signal by speed."""
