"""A dynamic model's values by name."""

from collections.abc import Mapping

from pyfreq.errors import InputError


class Parameters:
    """A model's values, which are looked up by their PSS/E names.

    Args:
        values: By the name that the file's format gives them.
        names: The format's name for each PSS/E name, where the two differ.
    """

    def __init__(self, values: Mapping[str, float], names: Mapping[str, str] | None = None) -> None:
        self._values, self._names = values, names or {}

    def __getitem__(self, name: str) -> float:
        if name not in self:
            raise InputError(f"{self.own_name(name)} is missing")
        return self._values[self.own_name(name)]

    def __contains__(self, name: str) -> bool:
        return self.own_name(name) in self._values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and self._values == other._values

    def own_name(self, name: str) -> str:
        """What the file's format calls a parameter."""
        return self._names.get(name, name)

    @property
    def given(self) -> list[str]:
        """The format's names of the values other than 0."""
        return [name for name, value in self._values.items() if value]

    def get(self, name: str, default: float = 0.0) -> float:
        """A value that only some variants of the model have."""
        return self[name] if name in self else default  # noqa: SIM401 (this is that method)

    def extended(self, values: Mapping[str, float]) -> "Parameters":
        """These with some values from another model."""
        return Parameters({**self._values, **values}, self._names)

    def at_least_zero(self, names: str) -> list[float]:
        """Time constants or gains, whose names are parted by blanks."""
        for name in names.split():
            if self[name] < 0:
                raise InputError(f"{self.own_name(name)} is {self[name]:g}: it must not be negative")
        return [self[name] for name in names.split()]

    def positive(self, name: str) -> float:
        """A value that the model divides by."""
        if self[name] < 1e-9:
            raise InputError(f"{self.own_name(name)} is {self[name]:g}: it must be above 0")
        return self[name]
