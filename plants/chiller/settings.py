"""The keys of the chiller plant."""

from ...protocols.settings import Settings


class ChillerSettings(Settings):
    """The keys of the chiller plant."""
