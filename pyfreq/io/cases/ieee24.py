"""The modified IEEE 24-bus system of Tuo and Li, from the data file that they released."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.io.cases.download import PublicFile, fetch
from pyfreq.io.tabular.text_files import read_text
from pyfreq.system import Branch, Bus, Reserve, System, Unit

_NAME = "dataFile24BusAllinertia41sen_T.dat"
_FILE = PublicFile(
    _NAME,
    f"https://raw.githubusercontent.com/rpglab/LRC_SCUC/b71f5ba9793992b5e88f52f7b8cfed81dceb5e42/{_NAME}",
    "0892cf7843570e2822d6709e6f95413b151ceac117f5cac663310054a72198e5",
)
_DESCRIPTION = (
    "The modified IEEE 24-bus system of M. Tuo and X. Li (IEEE Trans. Power Systems, 2022, "
    "DOI 10.1109/TPWRS.2022.3215915), from github.com/rpglab/LRC_SCUC under CC BY 4.0 "
    "(creativecommons.org/licenses/by/4.0); changed as the notes say."
)
# MW for each block and each point of its profile: the authors' setting for their 60 % case.
_BLOCK_MW = {"Solar": 4.0, "Wind": 0.96}
_RESERVE = "spinning"
_NOTES = (
    "Solar and wind are scaled by the authors' factors, 4 and 0.96, and meet 60 % of the load in hour 12. "
    "They are not curtailed, do not trip and do not respond to frequency.",
    "HRamp limits hourly ramps, starts, stops and each unit's reserve, as in the authors' models.",
    "All units are off before the first hour, with no ramp limit into it.",
    "The file gives inertia only: governors and damping take pyfreq's defaults.",
    "The file gives no date: the day is labelled 2020-01-01.",
    "Left as found: branches 1-2 and 15-16 have susceptances of 624 and 5.8 per unit, and units 20 to 24 "
    "are rated 120 MW but ramp 12 MW an hour.",
)


def ieee24_lrc(*, no_load_cost: bool = False, minimum_times: bool = False) -> System:
    """The case as the authors' released models use it, with a RoCoF limit of 0.5 Hz/s over 0.1 s.

    Args:
        no_load_cost: Charge the file's no-load costs, as the paper's objective does and its code does not.
        minimum_times: Keep the file's minimum up and down times, which neither uses.
    """
    tables = _read_tables(fetch(_FILE))
    buses, periods = tables["BUS"], tables["PERIOD"]
    thermal = [
        _thermal_unit(str(number), row, no_load_cost, minimum_times)
        for number, row in tables["GEND"].iterrows()
    ]
    plants, available_mw = _renewables(buses, periods)
    unused = ["SPRamp", "NSRamp", "StartRamp", "gen_Style", "genD_status", "branch_rateC", "branch_radial"]
    unused += [] if no_load_cost else ["genC_NLoad"]
    unused += [] if minimum_times else ["genD_minUP", "genD_minDN"]
    return System(
        name="ieee24-lrc",
        physics="paper",
        frequency_hz=60.0,
        description=_DESCRIPTION,
        buses=[Bus(name=str(number)) for number in buses.index],
        branches=[
            Branch(
                name=f"L{number}",
                from_bus=f"{row.branch_fbus:g}",
                to_bus=f"{row.branch_tbus:g}",
                reactance_pu=-1 / row.branch_b,
                limit_mw=row.branch_rateA,
            )
            for number, row in tables["BRANCH"].iterrows()
        ],
        units=[*thermal, *plants],
        times=pd.date_range("2020-01-01", periods=len(periods), freq="h"),
        load_mw=np.outer(buses.bus_Pd, periods.load_pcnt) / 100,
        available_mw=available_mw,
        reserves=[Reserve(name=_RESERVE, units=[unit.name for unit in thermal], covers_any_unit=True)],
        requirement_mw={_RESERVE: np.zeros(len(periods))},
        rocof_limit_hz_s=0.5,
        rocof_window_s=0.1,
        single_window=True,
        ignored=[f"column {name}" for name in unused] + ["the fitting tables SEG and EP"],
        notes=_NOTES,
    )


def _read_tables(path: Path) -> dict[str, pd.DataFrame]:
    """The `param: SET: columns := rows;` statements of an AMPL data file whose checksum is known."""
    tables = {}
    text = re.sub(r"#.*", "", read_text(path))
    for name, header, body in re.findall(r"param:\s*(\w+):([\w\s]+):=([^;]*);", text):
        rows = np.array(body.split(), dtype=float).reshape(-1, len(header.split()) + 1)
        tables[name] = pd.DataFrame(rows[:, 1:], index=rows[:, 0].astype(int), columns=header.split())
    return tables


def _thermal_unit(number: str, row: pd.Series, no_load_cost: bool, minimum_times: bool) -> Unit:
    idle_cost = row.genC_NLoad if no_load_cost else 0.0
    return Unit(
        name=f"G{number}",
        bus=f"{row.genD_bus:g}",
        kind="thermal",
        max_mw=row.genD_Pmax,
        min_mw=row.genD_Pmin,
        cost_curve=[(mw, idle_cost + row.genC_Cost * mw) for mw in (row.genD_Pmin, row.genD_Pmax)],
        start_costs=[(0, row.genC_Startup)],
        reserve_cost_per_mw_h=row.resC,
        reserve_max_mw=row.HRamp,
        ramp_up_mw_h=row.HRamp,
        ramp_down_mw_h=row.HRamp,
        start_ramp_mw=row.HRamp,
        stop_ramp_mw=row.HRamp,
        min_up_h=row.genD_minUP if minimum_times else 0,
        min_down_h=row.genD_minDN if minimum_times else 0,
        initial_on=False,
        inertia_s=row.inertia_constant,
    )


def _renewables(buses: pd.DataFrame, periods: pd.DataFrame) -> tuple[list[Unit], dict[str, Floats]]:
    plants, available_mw = [], {}
    for source, block_mw in _BLOCK_MW.items():
        blocks = buses[f"bus_{source}"]
        for bus, count in blocks[blocks > 0].items():
            name = f"{source}{bus}"
            available_mw[name] = block_mw * count * periods[f"{source}_pcnt"].to_numpy()
            plants.append(
                Unit(
                    name=name,
                    bus=str(bus),
                    kind=source.lower(),
                    max_mw=available_mw[name].max(),
                    curtailable=False,
                    can_trip=False,
                    response="none",
                )
            )
    return plants, available_mw
