"""`python -m flexhive`."""

from .studies.cli import main

main()
