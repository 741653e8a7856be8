"""A plan in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pyfreq.runs.security_cost import dollars

_MIXES_SHOWN = 3


def headline(summary: Mapping[str, Any]) -> str:
    """What to build."""
    return f"Build {summary['option'] if summary['built'] else 'nothing'}"


def against_nothing(summary: Mapping[str, Any]) -> list[str]:
    """What the plan saves or secures, and how firm that is."""
    nothing, span = summary["nothing"], f"over {summary['hours']:,} hours, with their share of the investment"
    passes = summary["secure"] is not False and not summary["operating_violations"]
    tried = f"the {summary['options_tried']:,} options that were tried"
    sentences = [] if passes else [f"None of {tried} was found to pass every check in every hour."]
    if not summary["built"]:
        return sentences or [f"None of {tried} was found to save more than it costs."]
    saving, low, high = (summary[key] for key in ("saving", "saving_low", "saving_high"))
    amount = f"{dollars(abs(saving))} {'less' if saving >= 0 else 'more'}"
    sentences.append(f"It costs {amount} than building nothing, {span}.")
    if not nothing["passes"]:
        sentences.append(f"With nothing built, {_faults(nothing)}.")
    elif low is None:
        sentences.append("A window has no bound, so the saving has no range.")
    else:
        noise = ", so it may be noise: a smaller --gap settles it" * (low <= 0)
        sentences.append(f"The runs' gaps put the saving between {dollars(low)} and {dollars(high)}{noise}.")
    return sentences


def basis(summary: Mapping[str, Any]) -> str:
    """How the options were judged."""
    if not summary["sampled"]:
        return "Every option was scheduled and audited for every hour."
    sentence = (
        f"Options marked as estimates were scheduled and audited on {summary['days_tried']:,} representative "
        f"days of {summary['days']:,}, and the others for every hour."
    )
    if (error := summary["sampling_error"]) is None:
        return f"{sentence} The estimates' ranges leave out the error of those days, which was not measured."
    return f"{sentence} Those days misjudged a full run by {dollars(error)}, which estimates' ranges include."


def shortlist(options: pd.DataFrame) -> pd.DataFrame:
    """Of a plan's ranked options: the plan, nothing, each candidate alone at its best, and the best mixes."""
    built = options.loc[:, options.columns.str.endswith("_mw")] > 0
    best_of_its_kind, is_mix = ~built.duplicated(), built.sum(axis=1) > 1
    among_the_best = (best_of_its_kind & is_mix).cumsum() <= _MIXES_SHOWN
    return options[best_of_its_kind & (~is_mix | among_the_best)]


def _faults(run: Mapping[str, Any]) -> str:
    faults = [f"{run['insecure_hours']:,} hours are insecure"] if run["insecure_hours"] else []
    if run["unserved_mwh"] > 0:
        faults.append(f"{run['unserved_mwh']:,.1f} MWh of load is shed, which its cost leaves out")
    return " and ".join(faults) or "operating limits are violated"
