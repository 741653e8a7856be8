"""Standard dynamic models as the fields of a unit. The PSS/E and Sienna readers share these mappings.

Each function takes a model's parameters under their PSS/E names. Where a family of `pyfreq.devices` has the
model's structure, the values are copied. Otherwise the function writes down the model's own transfer
function, and the family's time constants are fitted to it. A PID governor or a plant controller is fitted to
a simple family, which simulates faster, only if the fit is close and none of its further parts can act.
"""
