"""A thin command line over the public API. Each command imports its libraries only when it runs."""

from pyfreq.cli.app import main

__all__ = ["main"]
