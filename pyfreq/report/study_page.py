"""The page of a comparison or a sweep."""

from functools import partial
from typing import Any

import pandas as pd

from pyfreq.io.tabular.text_files import listed
from pyfreq.report import study_figures, wording
from pyfreq.report.rendering import panel, render
from pyfreq.report.wording import Verdict, counted
from pyfreq.runs.batch.batch import FAILED, Study, baseline_rows, label_text
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import PARTS, dollars, split_cost, step_account

_TONES = {"secure": "good", "not judged": "neutral", "unfinished": "neutral"}


def study_page(study: Study) -> str:
    """The page's HTML."""
    table = study.table.assign(seconds=study_figures.seconds(study.table))
    summaries = [run.summary for run in study.runs.values()]
    along, curves = study_figures.sweep_axes(table, study.labels)
    splits, fixed = _splits(study), any(map(wording.is_assessment, summaries))
    failed = table[table["verdict"] == FAILED]
    return render(
        "study",
        case=summaries[0]["case"] if summaries else study.folder.resolve().name,
        subtitle=[
            f"A {study.kind} of {counted(len(table), 'run')}{' under a given schedule' * fixed}",
            *_span(table),
        ],
        physics=" and ".join(sorted({run.limits.physics for run in study.runs.values()})),
        verdict=_verdict(study, table),
        problems=[f"{row.folder} failed: {row.error}" for row in failed.itertuples()],
        headlines=[],
        warnings=_shared([summary["warnings"] for summary in summaries]),
        notes=_shared([summary.get("method_notes", []) for summary in summaries]) if fixed else [],
        fixed=fixed,
        study=study,
        rows=table.to_dict("records"),
        has_premium=table["premium"].notna().any(),
        tones=_TONES,
        images=_images(study, table, fixed) if summaries else {},
        along=along,
        curves=len(curves),
        most_curves=study_figures.MOST_CURVES,
        splits=splits,
        parts={
            part: title
            for part, title in PARTS.items()
            if part != "reserves" or any(round(split[part]) for split in splits.values())
        },
        settings=_shared([wording.settings_rows(summary) for summary in summaries]),
        provenance=_shared([wording.version_rows(summary) for summary in summaries]),
        about_case=wording.about_case(summaries[0]) if study.kind == "comparison" and summaries else [],
    )


def _span(table: pd.DataFrame) -> list[str]:
    hours = table["hours"].dropna().unique()
    return [f"{counted(int(hours[0]), 'hour')} each"] if len(hours) == 1 else []


def _shared(lists: list[list[Any]]) -> list[Any]:
    """The entries that every run has."""
    return [entry for entry in (lists[0] if lists else []) if all(entry in other for other in lists)]


def _verdict(study: Study, table: pd.DataFrame) -> Verdict:
    secure, thing = table[table["verdict"] == "secure"], "method" if study.kind == "comparison" else "run"
    # No sweep varies the contingencies or the relays, so one run's case speaks for all.
    case = next((run.system for run in study.runs.values()), None)
    tests = {
        wording.security_test(run.summary, case)
        for run in study.runs.values()
        if run.summary["secure"] is not None
    }
    if not tests:
        cause = "No run was audited against a limit." if study.runs else "No run has finished."
        return Verdict("neutral", "Frequency not judged", [cause])
    step = max(wording.step_word(run.summary) for run in study.runs.values())
    sentences = [
        wording.secure_if(step, tests.pop()) if len(tests) == 1 else "Each run is judged by its own limits."
    ]
    if any(not wording.saturates(run.summary) for run in study.runs.values()):
        sentences.append(
            "A verdict under paper physics is the linear model's, where response never saturates."
        )
    if late := list(table["folder"][table["timed_out_windows"] > 0]):
        sentences.append(f"The time limit stopped {listed(late)}, so more time may change the result.")
    if secure.empty:
        return Verdict("bad", f"No {thing} is secure", sentences)
    title = f"{len(secure):,} of {counted(len(table), thing)} {'is' if len(secure) == 1 else 'are'} secure"
    if any(study.runs[name].summary.get("unknown_charge") for name in secure["folder"]):
        return Verdict("neutral", f"{title}, but only if storage has the energy to respond", sentences)
    if study.kind == "comparison":
        best = secure.loc[secure["cost"].idxmin()]
        premium = f", {best['premium']:.2%} over the unconstrained schedule" if best["premium"] > 0 else ""
        near = secure["method"][
            (secure["cost"] - secure["gap_cost"] <= best["cost"]) & (secure.index != best.name)
        ]
        noise = f" Within the optimality gap of that: {', '.join(near)}." if len(near) else ""
        cheapest = f"The cheapest secure method is {best['method']}, at {dollars(best['cost'])}{premium}."
        sentences.insert(0, cheapest + noise)
    return Verdict("good", title, sentences)


def _images(study: Study, table: pd.DataFrame, fixed: bool) -> dict[str, Any]:
    """The figures, by what each shows."""
    audited = table["insecure_hours"].notna().any()
    if study.kind == "sweep":
        columns = {} if fixed and table["cost"].nunique() == 1 else {"cost": "Cost, $"}
        if audited:
            columns |= {"insecure_hours": "Insecure hours", "worst_nadir_hz": "Lowest nadir, Hz"}
            columns |= {"worst_rocof_hz_s": "Highest RoCoF, Hz/s"}
        plot = partial(study_figures.plot_sweep, table, study.labels)
        return {title: panel(partial(plot, column, title)) for column, title in columns.items()}
    if not audited:
        return {}
    table, limits = table.set_index("method"), next(iter(study.runs.values())).limits
    height_in = max(3.4, 0.8 + 0.3 * len(table))
    return {
        "Cost against insecure hours": panel(
            partial(study_figures.plot_cost_against_security, table), height_in
        ),
        "Lowest nadir of each method": panel(partial(study_figures.plot_nadirs, table, limits), height_in),
    }


def _splits(study: Study) -> dict[str, dict[str, Any]]:
    """Each run's cost over that of its run with the method `none`, if the study has one."""
    table, splits = study.table, {}
    for row, baseline in enumerate(baseline_rows(table[study.labels])):
        if baseline is not None and baseline != row:
            secured, unconstrained = (study.runs.get(table["folder"].iloc[at]) for at in (row, baseline))
            if secured is not None and unconstrained is not None:
                name = ", ".join(map(label_text, table[study.labels].iloc[row]))
                splits[name] = split_cost(secured.system, _account(secured), _account(unconstrained))
    return splits


def _account(run: Run) -> pd.DataFrame:
    return step_account(run.system, run.schedule, run.table("costs"))
