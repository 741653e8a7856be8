"""Rows as Markdown tables."""

from collections.abc import Sequence

from benchmarks.harness import Row

NOT_MEASURED = "not measured"


def table(title: str, rows: Sequence[Row], note: str = "") -> str:
    """A heading and a table. A cell that a row lacks is left empty."""
    columns = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    cells = [columns, ["---"] * len(columns), *([_cell(row.get(name)) for name in columns] for row in rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in cells) if rows else f"{NOT_MEASURED.capitalize()}."
    return "\n\n".join(filter(None, [f"### {title}", body, note if rows else ""]))


def target(wording: str, met: bool) -> str:
    return f"{wording}: {'met' if met else 'MISSED'}"


def total(rows: Sequence[Row], name: str) -> float:
    return sum(row[name] for row in rows)


def spent(rows: Sequence[Row], clock: str = "") -> Row:
    """The time and memory of rows that are a day each. `clock` is the prefix of the times to use."""
    return {
        "days": len(rows),
        "wall s a day": total(rows, f"{clock}wall_s") / len(rows),
        "CPU s a day": total(rows, f"{clock}cpu_s") / len(rows),
        "peak MB": max(row["peak_mb"] for row in rows),
    }


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"
    return "" if value is None else str(value)
