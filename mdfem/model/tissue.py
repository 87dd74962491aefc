"""Ions and the compartments that hold them: the tissue."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from mdfem.formulas.variables import Scope, reading_in
from mdfem.model import presence
from mdfem.model.compartment import Compartment, Membrane
from mdfem.model.exchange import AnyBoundary, Source, VolumeBath
from mdfem.model.flow import Flow
from mdfem.model.names import WATER, TissueScope
from mdfem.model.reactions import Reaction
from mdfem.model.states import MAX_STATES, State, StateName, dimension_as_given
from mdfem.model.zeros import may_be_zero
from mdfem.schema.layers import is_unset
from mdfem.schema.parameters import Parameter, Unit
from mdfem.schema.problems import Location, failure, reworded
from mdfem.schema.table import (
    MAX_ENTRIES,
    Identifier,
    Label,
    Table,
    Whole,
    as_whole,
    at_most,
    other_than,
    to_tree,
)

MAX_IONS = 12
MAX_COMPARTMENTS = 8

_RESERVED = (WATER, "alpha", "phi", "vm", "p", "u", "E")
_Ion = Annotated[
    Identifier, other_than(*_RESERVED, because="something else in fields and formulas")
]
_Compartment = Annotated[
    Identifier, other_than("in", "out", because="a side of a membrane in formulas")
]


def _liquid(temperature: float) -> float:
    if not 250 <= temperature <= 400:
        raise ValueError(
            f"found {temperature:g} K; expected 250 to 400 K (for Celsius write °C)"
        )
    return temperature


class Ion(Table):
    """A mobile solute, charged or not."""

    valence: Annotated[Whole, Field(ge=-9, le=9)]
    """Charge number z."""
    diffusion: Annotated[Any, Unit("m^2/s", "not negative")]
    """Diffusion coefficient in free solution."""


class Limits(Table):
    """The simplifications of the paper's section 4."""

    no_flow: bool = False
    """Leave out Darcy flow, whatever the resistivities (Pe = 0)."""
    electroneutral: bool = False
    """Take every capacitance as 0 (epsilon = 0)."""
    bidomain: bool = False
    """Freeze concentrations and volumes, which leaves the bidomain equations."""

    @model_validator(mode="after")
    def _are_compatible(self) -> Self:
        if self.bidomain and self.electroneutral:
            raise ValueError(
                "the bidomain limit needs the capacitance that electroneutrality drops"
            )
        return self


class Initial(Table):
    """How the state at t = 0 is found."""

    rest: bool = True
    """Let each point settle from the values given, closed and without stimuli, before
    the run starts."""
    neutral: bool = False
    """Choose the immobile charge to make each compartment neutral, and not to hold its
    voltage."""
    state: str | None = None
    """A result folder whose last checkpoint is the starting state: of a point, or of
    any mesh of the same domain."""

    def _problems(self) -> dict[str, str]:
        if self.neutral and not self.rest:
            return {
                "neutral": "neutral compartments hold no voltage, "
                "so rest = false needs neutral = false"
            }
        return {}


class Tissue(Table):
    """Interpenetrating compartments, their ions, and exchange with the outside."""

    temperature: Annotated[
        Any, Unit("K", "positive", "never"), AfterValidator(_liquid)
    ] = "310.15 K"
    """It sets RT/F; rates do not scale with it by themselves."""
    ions: Annotated[dict[_Ion, Ion], Field(min_length=1), at_most(MAX_IONS)]
    """The mobile solutes, by name."""
    compartments: Annotated[
        dict[_Compartment, Compartment], Field(min_length=1), at_most(MAX_COMPARTMENTS)
    ]
    """The compartments, by name. Exactly one has no membrane."""
    inert_fraction: Annotated[
        Any, Unit(sign="not negative", varies="space", at_most=1)
    ] = 0
    """Share of the volume that takes no part in the model."""
    states: Annotated[dict[StateName, State], at_most(MAX_STATES)] = Field(
        default_factory=dict
    )
    """Quantities of one's own that change at a given rate, by their name in
    formulas."""
    reactions: Annotated[dict[Label, Reaction], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Reactions among the solutes, by name."""
    limits: Limits = Field(default_factory=Limits)
    initial: Initial = Field(default_factory=Initial)
    sources: Annotated[dict[Label, Source], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Ions, current or water added within the volume, by name."""
    bath: VolumeBath | None = None
    boundaries: Annotated[dict[Label, AnyBoundary], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Conditions on faces of the mesh, by name. All other faces are closed."""

    @property
    def extracellular(self) -> str:
        """Name of the compartment without a membrane."""
        return next(name for name, c in self.compartments.items() if c.membrane is None)

    @property
    def membranes(self) -> dict[str, Membrane]:
        """The membrane of each compartment of cells."""
        return {
            name: c.membrane
            for name, c in self.compartments.items()
            if c.membrane is not None
        }

    @property
    def is_charged(self) -> bool:
        """Whether any mobile solute carries charge."""
        return any(ion.valence for ion in self.ions.values())

    @property
    def has_pressures(self) -> bool:
        """Whether anything flows, or a membrane bears a tension."""
        is_tense = any(
            membrane.stiffness is not None or membrane.elastic_energy is not None
            for membrane in self.membranes.values()
        )
        return is_tense or any(map(self.flows, self.compartments))

    @property
    def solutes(self) -> list[tuple[str, str]]:
        """Each (compartment, ion) that has a concentration."""
        return [(k, ion) for k in self.compartments for ion in self.solutes_in(k)]

    def solutes_in(self, name: str) -> list[str]:
        """The ions that are present in a compartment."""
        given = self.compartments[name].concentrations
        return [ion for ion in self.ions if ion in given]

    @property
    def reacting(self) -> set[str]:
        """The solutes that a reaction or a mechanism makes or uses up."""
        found: set[str] = set()
        for reaction in self.reactions.values():
            if reaction.enabled:
                found.update(reaction.sides.made)
        for compartment in self.compartments.values():
            for mechanism in compartment.mechanisms.values():
                if mechanism.enabled:
                    found.update(mechanism.consumption())
        return found

    @property
    def traced(self) -> set[str]:
        """The solutes that may be 0: at the start, or since they react."""
        found = self.reacting
        for k, ion in self.solutes:
            if may_be_zero(self.compartments[k].concentrations[ion]):
                found.add(ion)
        return found

    def starting_fraction(self, cells: str) -> Parameter:
        fraction = self.compartments[cells].volume_fraction
        assert fraction is not None  # a compartment of cells is refused without it
        return fraction

    def diffuses(self, name: str) -> bool:
        """Whether any ion may diffuse within a compartment."""
        if name == self.extracellular:
            return True
        cells = self.compartments[name]
        given = [cells.coupling, cells.conductivity, *cells.diffusion.values()]
        return any(value is not None and value.constant != 0 for value in given)

    def flows(self, name: str) -> bool:
        """Whether fluid flows within a compartment."""
        if self.limits.no_flow or self.limits.bidomain:
            return False
        return self.compartments[name].resistivity is not None

    def follows_pressure(self, name: str) -> bool:
        """Whether pressure is among the forces that drive a compartment's flow."""
        terms = self.compartments[name].flow or Flow()
        return self.flows(name) and terms.pressure is not False

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_names_known(cls, data: Any, handler: Any) -> Any:
        given = to_tree(cls._with_preset(data))
        given = given if isinstance(given, Mapping) else {}
        scope = _scope(given)
        problems = _volume_problems(given, scope) if scope else []
        try:
            with reading_in(scope):
                tissue = handler(data)
        except ValidationError as error:
            raise failure(reworded(error, ()) + problems) from None
        if problems:
            raise failure(problems)
        return tissue

    def _problems(self) -> dict[str, str]:
        found = presence.problems(self)
        if self.limits.bidomain and self.reacting:
            found["limits.bidomain"] = (
                "it holds all concentrations, so nothing can react or be consumed"
            )
        if self.limits.bidomain and not self.is_charged:
            found["limits.bidomain"] = "no ion is charged, so nothing carries current"
        flowing = list(filter(self.flows, self.compartments))
        if flowing and not any(map(self.follows_pressure, flowing)):
            found[f"compartments.{flowing[0]}.flow.pressure"] = (
                "nothing would fix the pressure, which keeps the tissue's volume; "
                "it has to drive the flow in at least one compartment"
            )
        names = Counter(
            f"{ion}_{k}" for ion in self.ions for k in (*self.compartments, "in", "out")
        )
        if twice := [name for name, count in names.items() if count > 1]:
            found["ions"] = (
                f"'{twice[0]}' would stand for two concentrations; "
                "rename an ion or a compartment"
            )
        return found


def _scope(given: Mapping[str, Any]) -> Scope | None:
    """The names in a tissue that is not yet checked."""
    ions, compartments = given.get("ions"), given.get("compartments")
    if not (isinstance(ions, Mapping) and isinstance(compartments, Mapping)):
        return None
    if not (0 < len(ions) <= MAX_IONS and 0 < len(compartments) <= MAX_COMPARTMENTS):
        return None
    tables, ion_tables = _only_tables(compartments), _only_tables(ions)
    cells = [k for k, table in tables.items() if not is_unset(table.get("membrane"))]
    mechanisms = []
    for k in cells:
        mechanisms += [f"{k}_{n}" for n in _only_tables(tables[k].get("mechanisms"))]
    scope = TissueScope(
        list(ion_tables),
        list(tables),
        cells,
        valences=_valences(ion_tables),
        mechanisms=mechanisms,
    )
    states = list(_only_tables(given.get("states")).items())[:MAX_STATES]
    with reading_in(scope):
        return replace(scope, states={n: dimension_as_given(s) for n, s in states})


def _only_tables(entries: Any) -> dict[str, Mapping[str, Any]]:
    items = entries.items() if isinstance(entries, Mapping) else ()
    return {str(name): entry for name, entry in items if isinstance(entry, Mapping)}


def _valences(ions: Mapping[str, Mapping[str, Any]]) -> dict[str, int]:
    """Those that are whole numbers. A wrong one is reported under its own key."""
    found = {}
    for ion, table in ions.items():
        if isinstance(valence := as_whole(table.get("valence")), int):
            found[ion] = valence
    return found


def _volume_problems(
    given: Mapping[str, Any], scope: Scope
) -> list[tuple[Location, str]]:
    """How the compartments share the volume, whatever else is wrong in their tables."""
    outside = [k for k in scope.compartments if k not in scope.cells]
    if len(outside) != 1:
        rule = "exactly one, the extracellular space, must have no membrane"
        return [(("compartments",), f"{rule}; found: {', '.join(outside) or 'none'}")]

    def fraction(k: str) -> float:
        return _constant_share(given["compartments"][k].get("volume_fraction"))

    inert = _constant_share(given.get("inert_fraction", 0))
    taken = inert + sum(map(fraction, scope.cells))
    if taken >= 1:
        found = f"the volume fractions of the cells and inert_fraction sum to {taken:g}"
        return [(("compartments",), f"{found}, which leaves no space outside")]
    total = taken + fraction(outside[0])
    if abs(total - 1) > 1e-6:
        rule = f"the volume fractions and inert_fraction must sum to 1, not {total:.7g}"
        key = ("compartments", outside[0], "volume_fraction")
        return [(key, f"{rule}; leave this one out to have it follow")]
    return []


def _constant_share(value: Any) -> float:
    """NaN, which fails every comparison, if it is left out, wrong or varying."""
    try:
        return float(Unit(sign="not negative", varies="never", at_most=1).read(value))
    except ValueError:
        return math.nan
