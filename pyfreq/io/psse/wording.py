"""Sentences about groups of units, for a case's notes and warnings."""

from collections.abc import Iterator, Mapping, Sequence

from pyfreq.io.tabular.text_files import listed
from pyfreq.system import Unit


def with_their_size(groups: Mapping[str, Sequence[Unit]]) -> Iterator[str]:
    """Each remark, followed by its units' capacity and their names."""
    for remark, units in groups.items():
        names, total_mw = [unit.name for unit in units], sum(unit.max_mw for unit in units)
        yield f"{remark} {total_mw:,.0f} MW: {listed(names)}"


def counted(models: Sequence[str]) -> str:
    """How many there are of each model."""
    return ", ".join(f"{models.count(model)} {model}" for model in dict.fromkeys(models))
