"""All contingencies of an hour from one eigendecomposition."""
