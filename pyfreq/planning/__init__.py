"""Storage siting and sizing under nodal frequency limits, after Wang and others (iEnergy, 2025)."""
