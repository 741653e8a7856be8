"""A typical record of each model, by parameter, and the text of a `.dyr` file with some of them changed."""

from pyfreq.io.psse.models import MODELS

_STEAM = "0 0 20 .2 .05 .3 1 -1 1 0 .25 .3 0 7 .4 0 .5 .3 0 0 0 0"
_TYPICAL = {
    "GENROU": "8 .03 .4 .05 5 0 1.8 1.7 .28 .55 .25 .2 0 0",
    "TGOV1": ".04 .5 1 .1 2 8 .3",
    "TGOV1D": ".04 .5 1 .1 2 8 .3 .002 -.002 0",
    "GAST": ".04 .4 .1 3 1 2 1 .1 .2",
    "IEESGO": ".1 .05 .2 .3 8 .4 25 .7 .5 1 0",
    "IEEEG1": _STEAM,
    "WSIEG1": _STEAM + " 0" * 14,
    "HYGOV": ".05 .4 6 .05 .5 .2 .95 0 1.2 1.1 .3 .08",
    "IEEEG3": ".2 .04 .1 -.1 1 0 .05 .4 6 1.2 .5 1 1.5 1",
    "GGOV1": "1 0 .05 1 .05 -.05 4 .7 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1.2 0 "
    "1 -1 0 .01 10 .1 0 0 4 5 99 -99",
    "PIDGOV": "1 .05 .2 2 .4 .5 .05 .2 .2 0 .5 .5 .8 .8 1 1 0 1 1.1 .2 -.2",
    "WPIDHY": ".2 -.05 2 .4 .5 .05 .2 .2 -.2 1 0 1.1 1 0 .2 0 .5 .5 .8 .8 1",
    "DEGOV1": "0 .2 .1 .5 15 1 .1 .2 .02 1 0 .05 .05",
    "REGCA1": "1 .02 10 .9 .4 1.22 1.2 .9 .5 -1.3 .02 0 100 -100 .7",
    "REECB1": "0 0 1 0 0 -99 99 .02 0 0 0 1.1 -1.1 0 .05 .44 -.44 1.05 .9 0 "
    ".01 10 60 .02 99 -99 1 0 1.11 .04",
    "REPCA1": "0 0 0 0 0 0 1 .02 18 5 0 .05 0 0 0 .02 .1 -.1 -1 1 .43 -.43 "
    ".3 1.5 .05 -.0006 .0006 99 -99 1 0 .1 20 20",
    "REGFMA1": "1 1 .02 .03 .04 1.5 1.2 0 1 0 1 -1 .01 .05 .01 .1 3 20 0 6",
}
_TYPICAL["REECC1"] = _TYPICAL["REECB1"] + " 0" * 16 + " 999 .5 .8 .2"
PLANT = {"": "REPCA1", "e": "REECB1", "g": "REGCA1"}
"""The models of an inverter plant, by the prefix that their parameters take beside each other."""


def values(model, **changes):
    typical = dict(zip(MODELS[model].layout.split(), map(float, _TYPICAL[model].split()), strict=True))
    assert changes.keys() <= typical.keys()
    return typical | changes


def record(model, bus=1, **changes):
    return f"{bus} '{model}' G {' '.join(f'{value:g}' for value in values(model, **changes).values())} /\n"


def plant_values(**changes):
    typical = {
        prefix + name: value for prefix, model in PLANT.items() for name, value in values(model).items()
    }
    assert changes.keys() <= typical.keys()
    return typical | changes


def unit_records(model, **changes):
    """All that a unit with this model needs."""
    if model == "plant":
        both = plant_values(**changes)
        return "".join(
            record(own, **{name: both[prefix + name] for name in values(own)})
            for prefix, own in PLANT.items()
        )
    role = MODELS[model].role
    beside = (
        [own for own in PLANT.values() if MODELS[own].role != role]
        if role not in ("governor", "grid-forming")
        else []
    )
    return record("GENROU") * (role == "governor") + record(model, **changes) + "".join(map(record, beside))
