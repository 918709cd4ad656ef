"""The keys of the `heat-pump` plant."""

from ..protocols.settings import Settings


class HeatPumpSettings(Settings):
    """The `heat-pump` plant."""
