"""Linear constraints that stand for the curved border between secure and insecure schedules."""
