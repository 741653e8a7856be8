"""Schedules that other tools made."""

from pyfreq.io.schedules.reader import read_schedule

__all__ = ["read_schedule"]
