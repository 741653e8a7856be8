"""Schedules that other tools made."""
