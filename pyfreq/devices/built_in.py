"""The families that come with pyfreq. A new one is one module, and one line here."""

from pyfreq.devices import fast_droop, gas, grid_forming, hydro, lag, machine, pid, steam

BUILT_IN = (
    lag.FAMILY,
    steam.FAMILY,
    gas.FAMILY,
    hydro.FAMILY,
    pid.FAMILY,
    machine.UNGOVERNED,
    grid_forming.FAMILY,
    fast_droop.FAMILY,
)
