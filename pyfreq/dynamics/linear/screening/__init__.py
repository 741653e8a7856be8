"""All contingencies of an hour: the linear model from one eigendecomposition, and bounds that spare work."""
