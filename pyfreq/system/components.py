"""The parts of a power system. Each field states its unit, default and meaning once, here."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import (
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    create_model,
    model_validator,
)
from pydantic.fields import FieldInfo

from pyfreq.devices import BUILT_IN, FAMILIES, GOVERNORS, PARAMETERS, Family, Parameter, family_of
from pyfreq.errors import did_you_mean
from pyfreq.record import Record
from pyfreq.system.costs import CostCurve, check_cost_curve

Name = Annotated[str, Field(min_length=1)]
Kind = Literal[
    "thermal", "nuclear", "hydro", "wind", "solar", "rooftop_solar", "csp", "storage", "condenser", "infeed"
]

COMMITTED_KINDS = ("thermal", "nuclear")
DEFAULT_RESPONSE: dict[str, str] = {
    "thermal": "synchronous",
    "nuclear": "synchronous",
    "hydro": "synchronous",
    "csp": "synchronous",
    "condenser": "synchronous",
    "wind": "grid_forming",
    "solar": "grid_forming",
    "storage": "grid_forming",
    "rooftop_solar": "none",
    "infeed": "none",
}


class Bus(Record):
    """A node of the network."""

    name: Name = Field(description="Unique among buses.")
    area: str = Field(default="", description="The area or region that it belongs to.")
    longitude: float | None = Field(default=None, description="East-west position, for maps only.")
    latitude: float | None = Field(default=None, description="North-south position, for maps only.")
    external: bool = Field(default=False, description="In another system, whose frequency is not judged.")


class Branch(Record):
    """An AC line or transformer."""

    name: Name = Field(description="Unique among branches and links.")
    from_bus: Name = Field(description="Flow is positive away from this bus.")
    to_bus: Name = Field(description="The other end.")
    reactance_pu: float = Field(description="On the system's `base_mva`. Zero makes both ends one node.")
    limit_mw: float | None = Field(
        default=None,
        ge=0,
        description="Highest flow, in either direction unless `reverse_limit_mw` is given. None: no limit.",
    )
    reverse_limit_mw: float | None = Field(
        default=None, ge=0, description="Highest flow towards `from_bus`. None: `limit_mw`."
    )
    emergency_limit_mw: float | None = Field(
        default=None, ge=0, description="Highest flow after an outage. None: the ordinary limit."
    )
    loss_coefficient_pu: float = Field(
        default=0,
        description="Losses are this times the squared flow, per unit: its resistance. Only the audit uses "
        "it, for the change in losses after a contingency.",
    )
    phase_shift_deg: float = Field(
        default=0,
        ge=-180,
        le=180,
        description="Angle by which a phase shifter delays the from end, as in MATPOWER: it lowers the flow "
        "away from `from_bus`.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.phase_shift_deg and not self.reactance_pu:
            raise ValueError("a phase shift needs a reactance other than 0")
        return self


class Link(Record):
    """A dispatchable DC link. Its flow is what leaves the sending end. It can offer response products."""

    name: Name = Field(description="Unique among branches and links.")
    from_bus: Name = Field(description="Flow is positive away from this bus.")
    to_bus: Name = Field(description="The other end.")
    min_mw: float = Field(description="Lowest flow; negative if it can reverse.")
    max_mw: float = Field(description="Highest flow.")
    initial_mw: float | None = Field(default=None, description="Flow in the case's own power flow, if any.")
    loss_share: float = Field(default=0, ge=0, le=0.5, description="The share of its flow that is lost.")
    ramp_mw_h: float | None = Field(default=None, ge=0, description="Fastest change of flow. None: no limit.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}")
        return self


class _ScheduledFields(Record):
    """The fields of a `Unit` that no family of `pyfreq.devices` defines."""

    name: Name = Field(description="Unique among units.")
    bus: Name = Field(description="Where it connects.")
    kind: Kind = Field(
        description=f"One of {', '.join(f'`{kind}`' for kind in get_args(Kind))}. It sets whether the unit "
        "is committed, and its default response."
    )
    technology: str = Field(default="", description="Free text, such as `Gas CC`.")
    max_mw: float = Field(ge=0, description="Highest output.")
    min_mw: float = Field(
        default=0, description="Lowest output while committed. Negative: an infeed's export."
    )
    curtailable: bool = Field(default=True, description="False: it must produce all that is available.")

    cost_curve: CostCurve = Field(
        default=(), description="Committed units: convex (MW, $/h) points from `min_mw` to `max_mw`."
    )
    cost_per_mwh: float = Field(default=0, description="Cost of output, on top of `cost_curve`.")
    start_costs: tuple[tuple[float, float], ...] = Field(
        default=(), description="(hours off, $) from hot to cold; the first also covers shorter stops."
    )
    stop_cost: float = Field(default=0, ge=0, description="$ for each stop.")
    reserve_cost_per_mw_h: float = Field(default=0, ge=0, description="Price of any reserve that it holds.")
    reserve_max_mw: float | None = Field(default=None, ge=0, description="Its most of any one reserve.")

    ramp_up_mw_h: float | None = Field(default=None, ge=0, description="Committed units. None: no limit.")
    ramp_down_mw_h: float | None = Field(default=None, ge=0, description="Committed units. None: no limit.")
    start_ramp_mw: float | None = Field(
        default=None, ge=0, description="Highest output in its first step. None: `min_mw` + a step's ramp."
    )
    stop_ramp_mw: float | None = Field(
        default=None, ge=0, description="Highest output in its last step. None: `min_mw` + a step's ramp."
    )
    min_up_h: float = Field(default=0, ge=0, description="Rounded up to whole steps.")
    min_down_h: float = Field(default=0, ge=0, description="Rounded up to whole steps.")
    must_run: bool = Field(default=False, description="Committed in every step.")
    initial_on: bool | None = Field(
        default=None, description="Status before the first step. None: free, with no start or stop cost."
    )
    initial_hours: float | None = Field(
        default=None, ge=0, description="Time already in that status. None: long enough for anything."
    )
    initial_mw: float | None = Field(
        default=None, description="Output before the first step, negative if charging. None: no ramp from it."
    )

    energy_mwh: float = Field(default=0, ge=0, description="Storage capacity.")
    min_energy_mwh: float = Field(default=0, ge=0, description="Lowest state of charge.")
    initial_energy_mwh: float | None = Field(default=None, ge=0, description="None: half way up its range.")
    midnight_energy_mwh: float | None = Field(default=None, ge=0, description="State of charge at midnight.")
    charge_mw: float = Field(default=0, ge=0, description="Highest charging power.")
    charge_efficiency: float = Field(default=1, gt=0, le=1, description="Share of charging that is stored.")
    discharge_efficiency: float = Field(default=1, gt=0, le=1, description="Output per unit drawn.")
    self_discharge_per_h: float = Field(default=0, ge=0, lt=1, description="Share of its energy lost hourly.")
    charges_from: Name | None = Field(default=None, description="The plant whose output limits its charging.")

    response: str = Field(
        default="none",
        description="`synchronous`, `grid_forming`, `fast_droop`, `none` or a registered family. The default "
        "depends on `kind`.",
    )
    can_trip: bool = Field(default=True, description="Whether its loss is credible. Rooftop solar: no.")
    rating_mva: float = Field(default=0, ge=0, description="Base of the per-unit fields. Default: `max_mw`.")


@cache
def _field(parameter: Parameter) -> FieldInfo:
    lowest: dict[str, Any] = {} if parameter.signed else {"gt" if parameter.positive else "ge": 0}
    info = Field(parameter.default, description=parameter.description, le=parameter.at_most, **lowest)
    annotation: Any = float | None if parameter.default is None else float
    return FieldInfo.from_annotated_attribute(annotation, info)


@cache
def _validator(parameter: Parameter) -> TypeAdapter[Any]:
    info = _field(parameter)
    annotation: Any = Annotated[info.annotation, *info.metadata, info.description]
    return TypeAdapter(annotation, config=ConfigDict(allow_inf_nan=False))


if TYPE_CHECKING:

    class _DynamicFields(Record):
        """For type checkers: those of the generated fields that code reads by name."""

        governor: str = ""
        inertia_s: float = 0
        damping_pu: float = 0
        droop_pu: float = 0
        governor_gain: float = 0
        governor_s: float = 0
        reheat_fraction: float = 0
        filter_s: float = 0
        reactance_pu: float = 0
        dead_band_hz: float = 0
        valve_max_mw: float | None = None
        valve_min_mw: float | None = None

else:
    _DynamicFields = create_model(
        "_DynamicFields",
        __base__=Record,
        governor=(
            str,
            Field(
                "lag",
                description=f"Synchronous: {', '.join(f'`{name}`' for name in GOVERNORS)} or a registered "
                "family. Realistic physics goes by technology.",
            ),
        ),
        **{p.name: (_field(p).annotation, _field(p)) for family in BUILT_IN for p in family.typical},
    )

DYNAMIC_FIELDS = ("response", *_DynamicFields.model_fields)
"""The built-in fields that a physics assumes where the case does not state them."""


def dynamic_fields() -> tuple[str, ...]:
    """`DYNAMIC_FIELDS`, and the parameters of the families that a user has registered."""
    return ("response", "governor", *PARAMETERS)


def family_choices(field: str) -> tuple[str, ...]:
    """The values that a unit's `governor` or `response` can have."""
    of_machine = field == "governor"
    names = [name for name, family in FAMILIES.items() if (family.response == "synchronous") == of_machine]
    return tuple(names if of_machine else ["synchronous", *names, "none"])


def unknown_family(field: str, name: str) -> str:
    """Why a `governor` or `response` is refused."""
    choices = family_choices(field)
    return (
        f"{name!r} is not one of {', '.join(choices)}.{did_you_mean(name, choices)} If it is a family of "
        "your own, it is not registered: call pyfreq.register_family first."
    )


class Unit(_DynamicFields, _ScheduledFields):
    """Anything that injects power or responds to frequency.

    Thermal and nuclear units are committed, and so is a condenser that has a cost, such as the `cost_curve`
    `0 @ 200`, or a minimum time. Storage (`energy_mwh` above zero) and other condensers are always online.
    Any other unit is online while it has power available.

    A dynamic field that was not given reads as its `paper` default. `System.modelled_units` holds the values
    that the system's physics uses.
    """

    # The parameters of a user's own families are kept as extra fields.
    model_config = ConfigDict(extra="allow")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in PARAMETERS and name not in self.__pydantic_extra__:
                return PARAMETERS[name].default
            return super().__getattr__(name)

    @classmethod
    def known_fields(cls) -> Mapping[str, FieldInfo]:
        """Every field that it takes, by name, with the parameters of registered families."""
        built_in = cls.model_fields
        return built_in | {name: _field(each) for name, each in PARAMETERS.items() if name not in built_in}

    @model_validator(mode="wrap")
    @classmethod
    def _forget_assumed(cls, fields: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        unit = build(cls._defaults_by_kind(fields))
        if isinstance(fields, dict):
            unit.model_fields_set.difference_update(set(cls._defaults_by_kind(fields)) - set(fields))
        return unit

    @classmethod
    def _defaults_by_kind(cls, fields: Any) -> Any:
        kind = fields.get("kind") if isinstance(fields, dict) else None
        if not isinstance(kind, str) or kind not in DEFAULT_RESPONSE:
            return fields
        defaults = {
            "response": DEFAULT_RESPONSE[kind],
            "rating_mva": fields.get("max_mw", 0),
            "can_trip": kind != "rooftop_solar",
            "governor_gain": 0 if kind == "condenser" else 1,
        }
        return defaults | fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_family()
        if self.min_mw < 0 and not (self.kind == "infeed" and self.curtailable and not self.stores_energy):
            raise ValueError(
                f"min_mw is {self.min_mw:g}: it must be 0 or more, except for an infeed's export"
            )
        if self.min_mw > self.max_mw:
            raise ValueError(f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}")
        if self.response == "synchronous" and self.rating_mva > 0 and self.inertia_s == 0:
            raise ValueError("a synchronous unit needs inertia_s above 0; otherwise set response to 'none'")
        lowest_mw, highest_mw = self.valve_min_mw, self.valve_max_mw
        if lowest_mw is not None and highest_mw is not None and lowest_mw > highest_mw:
            raise ValueError(f"valve_min_mw {lowest_mw:g} is above valve_max_mw {highest_mw:g}")
        if self.committed:
            self._refuse(_STORE_FIELDS, f"a {self.kind} unit stores no energy")
            self._check_commitment()
        else:
            allowed = ("initial_on", "initial_mw", *(("min_mw",) if self.min_mw < 0 else ()))
            refused = tuple(name for name in _COMMITMENT_FIELDS if name not in allowed)
            self._refuse(refused, "only thermal and nuclear units are committed")
            self._check_storage()
        return self

    def _check_family(self) -> None:
        for field in ("response", "governor"):
            if getattr(self, field) not in family_choices(field):
                raise ValueError(f"{field} {unknown_family(field, getattr(self, field))}")
        extra = self.model_extra or {}
        for name, value in extra.items():
            if name not in PARAMETERS:
                raise ValueError(f"{name!r} is not known.{did_you_mean(name, self.known_fields())}")
            try:
                extra[name] = _validator(PARAMETERS[name]).validate_python(value)
            except ValidationError as error:
                raise ValueError(self._explain({**error.errors()[0], "loc": (name,)})) from None

    def _refuse(self, fields: tuple[str, ...], reason: str) -> None:
        for field in fields:
            if getattr(self, field) != Unit.model_fields[field].default:
                raise ValueError(f"{field} would have no effect: {reason}")

    def _check_commitment(self) -> None:
        check_cost_curve(self.cost_curve, self.min_mw, self.max_mw)
        lags, costs = [lag for lag, _ in self.start_costs], [cost for _, cost in self.start_costs]
        if lags != sorted(set(lags)) or costs != sorted(costs) or min(lags + costs, default=0) < 0:
            raise ValueError("start_costs must not be negative, and must rise with the hours off")
        if not self.curtailable:
            raise ValueError("a committed unit is always curtailable; use min_mw and must_run")
        if (self.initial_mw or 0) < 0:
            raise ValueError(f"initial_mw is {self.initial_mw:g}, but a {self.kind} unit cannot draw power")
        if not self.initial_on and self.initial_mw:
            raise ValueError("initial_mw is above 0, but initial_on is not true")
        if self.initial_on is None and self.initial_hours is not None:
            raise ValueError("initial_hours needs initial_on")

    def _check_storage(self) -> None:
        if not self.stores_energy:
            if self.kind == "storage":
                raise ValueError("a storage unit needs energy_mwh above 0")
            self._refuse(_STORE_FIELDS, "energy_mwh is 0")
            return
        if not self.curtailable:
            raise ValueError("a unit that stores energy is always curtailable")
        for field in ("min_energy_mwh", "initial_energy_mwh", "midnight_energy_mwh"):
            level_mwh = getattr(self, field)
            if level_mwh is not None and not self.min_energy_mwh <= level_mwh <= self.energy_mwh:
                raise ValueError(f"{field} {level_mwh:g} is outside min_energy_mwh to energy_mwh")

    @property
    def stated(self) -> frozenset[str]:
        """The dynamic fields that were given, as opposed to those that a physics must assume."""
        return frozenset(self.model_fields_set.intersection(dynamic_fields()))

    @property
    def family(self) -> Family:
        """The model of its response to frequency, from `response` and `governor`."""
        return family_of(self.response, self.governor)

    @property
    def committed(self) -> bool:
        """Whether the schedule decides when it is on."""
        if self.kind == "condenser":
            return any((self.cost_curve, self.start_costs, self.stop_cost, self.min_up_h, self.min_down_h))
        return self.kind in COMMITTED_KINDS

    @property
    def stores_energy(self) -> bool:
        """Whether it is storage of any kind: a battery, a reservoir or a heat tank."""
        return self.energy_mwh > 0


_COMMITMENT_FIELDS = (
    "min_mw",
    "cost_curve",
    "start_costs",
    "stop_cost",
    "ramp_up_mw_h",
    "ramp_down_mw_h",
    "start_ramp_mw",
    "stop_ramp_mw",
    "min_up_h",
    "min_down_h",
    "must_run",
    "initial_on",
    "initial_hours",
    "initial_mw",
)
_STORE_FIELDS = (
    "energy_mwh",
    "min_energy_mwh",
    "initial_energy_mwh",
    "midnight_energy_mwh",
    "charge_mw",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_per_h",
    "charges_from",
)
