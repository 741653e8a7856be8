"""How each kind of device responds to frequency."""
