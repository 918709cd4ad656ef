"""The keys that say what a run keeps."""

from ..protocols.settings import Settings


class Output(Settings):
    """What a run keeps."""
