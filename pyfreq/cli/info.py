"""`pyfreq info`."""

import json
from typing import Annotated, Any

from typer import Option

from pyfreq.cli import display, options


@options.with_settings("physics", "frequency", "grid_forming")
def info(
    case: options.Case,
    settings: dict[str, Any],
    as_json: Annotated[bool, Option("--json", help="Print it as JSON.")] = False,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
) -> None:
    """Describe a case, with all that was assumed or left out."""
    from pyfreq.io import load_case
    from pyfreq.settings import Settings
    from pyfreq.system.summary import describe

    system = load_case(case, dynamics=dynamics, load_profile=load_profile, require_series=False)
    facts = describe(Settings(**settings).applied_to(system))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    limits = [
        f"{label} {facts[key]:g} {unit}"
        for label, key, unit in (
            ("nadir", "nadir_limit_hz", "Hz"),
            ("zenith", "zenith_limit_hz", "Hz"),
            ("RoCoF", "rocof_limit_hz_s", "Hz/s"),
        )
        if facts[key] is not None
    ]
    print(f"{facts['name']}: {facts['description']}\n" if facts["description"] else f"{facts['name']}\n")
    steps = "" if (length := system.timeline.describe()) == "hours" else f" in {length}"
    display.show_rows(
        [
            ("Network", f"{facts['buses']} buses, {facts['branches']} branches, {facts['links']} DC links"),
            ("Hours", f"{facts['hours']}{steps}, from {facts['first_time']} to {facts['last_time']}"),
            ("Frequency", f"{facts['frequency_hz']:g} Hz{'' if facts['frequency_stated'] else ' (assumed)'}"),
            ("Physics", facts["physics"]),
            ("Limits", ", ".join(limits) or "none"),
            ("Own contingencies", ", ".join(facts["contingencies"]) or "none"),
            ("Peak load", f"{facts['peak_load_mw']:,.1f} MW"),
            ("Reserves", ", ".join(facts["reserves"]) or "none"),
            *(
                (kind, f"{n} units, {facts['rating_mva'][kind]:,.0f} MVA")
                for kind, n in facts["units"].items()
            ),
        ]
    )
    display.show_list("Warnings", facts["warnings"])
    display.show_list("Assumed", facts["notes"])
    display.show_list("Not modelled", facts["ignored"])
