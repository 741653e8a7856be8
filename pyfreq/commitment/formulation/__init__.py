"""The core of a window's model: units, storage and the balance of power."""
