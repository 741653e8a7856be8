"""Prices of breaking a soft limit, $ per MW for an hour. They order what gives way first."""

RESERVE_SHORTFALL = 1e5
SECURITY_EXCESS = 2e5
UNSERVED_LOAD = 1e6
# Far below any real price: it only breaks the tie between idling and charging while discharging.
STORAGE_THROUGHPUT = 1e-3
