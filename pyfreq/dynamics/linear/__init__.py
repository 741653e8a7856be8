"""The published linear model: its modes and responses, and the screening of many trips at once."""
