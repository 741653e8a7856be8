"""The nodal frequency model in the time domain, with limits on each device's response."""
