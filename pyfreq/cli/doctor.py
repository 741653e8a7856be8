"""`pyfreq doctor`."""

from typing import Annotated, Literal

from typer import BadParameter, Exit, Option

from pyfreq.cli import display


def doctor(
    sienna: Annotated[
        bool, Option("--sienna", help="Also schedule wecc9 in both engines, and compare them. Needs Julia.")
    ] = False,
    solver: Annotated[
        Literal["highs", "scip", "gurobi"] | None,
        Option(help="The solver for that comparison. Default: highs."),
    ] = None,
) -> None:
    """List the solvers and engines that are installed."""
    if solver is not None and not sienna:
        raise BadParameter("it applies only with --sienna", param_hint="--solver")
    from pyfreq.settings import Settings
    from pyfreq.sienna.agreement import compare_engines
    from pyfreq.sienna.installed import installed

    display.show_rows(
        (f"{kind} {name}", f"{'found  ' if found else 'missing'}  {detail}")
        for kind, name, found, detail in installed().itertuples(index=False)
    )
    if not sienna:
        return
    agreement = compare_engines(Settings(days=2, solver=solver or "highs"))
    print()
    display.show_table(agreement.table)
    display.show_list("THE ENGINES DISAGREE", agreement.faults)
    if agreement.faults:
        raise Exit(display.LIMIT_BROKEN)
    print("\nThe engines agree.")
