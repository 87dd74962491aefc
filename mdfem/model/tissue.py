"""Ions, compartments and their membranes: the tissue."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from mdfem.formulas.variables import Scope, current_scope, reading_in
from mdfem.model.exchange import AnyBoundary, Source, VolumeBath
from mdfem.model.mechanism import WATER, AnyMechanism
from mdfem.schema.layers import is_unset
from mdfem.schema.parameters import FixedNumber, Share, Unit
from mdfem.schema.problems import Location, failure, reworded
from mdfem.schema.table import (
    MAX_ENTRIES,
    Identifier,
    IonName,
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

_Component = Annotated[Any, Unit(varies="space")]
_Factor = Annotated[Any, Unit(sign="positive", varies="space")]
_Fraction = Annotated[Any, Unit(sign="positive", varies="space", at_most=1)]
_Diffusion = Annotated[Any, Unit("m^2/s", "not negative")]
_Ion = Annotated[
    Identifier,
    other_than(
        WATER,
        "alpha",
        "phi",
        "vm",
        "p",
        "u",
        "E",
        because="something else in fields and formulas",
    ),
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


def _of_every_ion[T](values: dict[str, T]) -> dict[str, T]:
    scope = current_scope()
    if missing := [ion for ion in (scope.ions if scope else ()) if ion not in values]:
        raise failure(((ion,), "this key is missing") for ion in missing)
    return values


class Ion(Table):
    """A mobile solute, charged or not."""

    valence: Annotated[Whole, Field(ge=-9, le=9)]
    """Charge number z."""
    diffusion: _Diffusion
    """Diffusion coefficient in free solution."""


class Tensor(Table):
    """A symmetric positive tensor without unit: give a fibre direction, or the matrix."""

    fibre: (
        Annotated[tuple[_Component, ...], Field(min_length=1, max_length=3)] | None
    ) = None
    """Direction of the fibres; its length does not matter."""
    along: _Factor = 1
    """Factor along the fibres."""
    across: _Factor = 1
    """Factor across the fibres."""
    matrix: (
        Annotated[tuple[tuple[_Component, ...], ...], Field(min_length=1, max_length=3)]
        | None
    ) = None
    """The tensor, row by row."""

    @model_validator(mode="after")
    def _is_one_or_other(self) -> Self:
        if (self.fibre is None) == (self.matrix is None):
            raise ValueError("give either fibre or matrix")
        if self.matrix and any(len(row) != len(self.matrix) for row in self.matrix):
            raise ValueError("the matrix must be square")
        if self.matrix and (self.along.constant, self.across.constant) != (1, 1):
            raise ValueError("along and across go with fibre, not with matrix")
        return self


class Membrane(Table):
    """The membrane between a compartment of cells and the extracellular space."""

    area: Annotated[Any, Unit("1/m", "positive", "space")]
    """Membrane area per tissue volume, gamma."""
    capacitance: Annotated[Any, Unit("F/m^2", "not negative", "space")]
    """Capacitance per membrane area."""
    stiffness: Annotated[Any, Unit("Pa", "not negative", "space")] | None = None
    """S in the tension S (alpha - relaxed_fraction)."""
    relaxed_fraction: _Fraction | None = None
    """Volume fraction without tension; the compartment's volume_fraction if left out."""
    elastic_energy: Annotated[Any, Unit("Pa")] | None = None
    """Elastic energy per tissue volume, as a formula of alpha. Its derivative adds to the tension."""


class Immobile(Table):
    """Solutes that stay where they are. Their charge is what balances the starting state."""

    valence: FixedNumber | None = None
    """Mean valence, from which the amount follows; 1 or -1, as the balance needs, if left out."""
    amount: (
        Annotated[Any, Unit("mM", "not negative", "space", keywords=("isotonic",))]
        | None
    ) = None
    """Amount per tissue volume, from which the valence follows; "isotonic" balances the water of a cell."""

    @model_validator(mode="after")
    def _is_not_overdetermined(self) -> Self:
        if self.valence is not None and self.amount is not None:
            raise ValueError(
                "give valence or amount, since the balance of charge fixes the other"
            )
        if self.valence == 0:
            raise ValueError(
                "a valence of 0 cannot balance any charge; give the amount instead"
            )
        return self


class Compartment(Table):
    """A population of cells or, if it has no membrane, the extracellular space."""

    volume_fraction: _Fraction | None = None
    """Starting share of the tissue's volume. The extracellular space takes what is left by default."""
    concentrations: Annotated[
        dict[
            IonName,
            Annotated[Any, Unit("mM", "positive", "space", keywords=("equilibrium",))],
        ],
        AfterValidator(_of_every_ion),
    ]
    """Starting concentration of each ion; in cells, "equilibrium" gives the Nernst value."""
    voltage: Annotated[Any, Unit("V", varies="space")] | None = None
    """Starting membrane potential, for cells."""
    immobile: Immobile = Field(default_factory=Immobile)
    membrane: Membrane | None = None
    mechanisms: Annotated[dict[Label, AnyMechanism], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Channels, pumps, transporters and stimuli, by name."""
    coupling: Share | None = None
    """Factor on each ion's diffusion coefficient: by default 0 for cells and "alpha" outside them."""
    tortuosity: Annotated[Any, Unit(sign="positive")] = 1
    """Diffusion is divided by its square."""
    diffusion: dict[IonName, _Diffusion] = Field(default_factory=dict)
    """Effective diffusion coefficients that replace coupling and tortuosity for the ions named."""
    conductivity: Annotated[Any, Unit("S/m", "positive", "space")] | None = None
    """Scales diffusion to give this electrical conductivity at the start, in place of coupling."""
    anisotropy: Tensor | None = None
    """Tensor that multiplies diffusion."""
    resistivity: Annotated[Any, Unit("Pa s/m^2", "positive")] | None = None
    """Hydraulic resistivity zeta. Without it, nothing flows in this compartment."""
    resistivity_anisotropy: Tensor | None = None
    """Tensor that multiplies the resistivity."""

    def _problems(self) -> dict[str, str]:
        found = {}
        if self.conductivity is not None and (
            self.coupling is not None or self.diffusion
        ):
            found["conductivity"] = (
                "give conductivity, or coupling and diffusion, but not both"
            )
        if self.resistivity_anisotropy is not None and self.resistivity is None:
            found["resistivity_anisotropy"] = (
                "it multiplies the resistivity, which is missing"
            )
        if self.membrane is not None:
            if (
                self.coupling is None
                and self.conductivity is None
                and self.tortuosity.constant != 1
            ):
                found["tortuosity"] = (
                    'nothing diffuses within cells unless they have a coupling, such as "alpha"'
                )
            missing = [
                key
                for key in ("volume_fraction", "voltage")
                if getattr(self, key) is None
            ]
            return found | dict.fromkeys(missing, "this key is missing")
        cells_only = {
            "voltage": self.voltage is not None,
            "mechanisms": bool(self.mechanisms),
        }
        cells_only["immobile.amount"] = self.immobile.amount == "isotonic"
        cells_only |= {
            f"concentrations.{i}": c == "equilibrium"
            for i, c in self.concentrations.items()
        }
        return found | {
            key: "this needs a membrane to refer to"
            for key, used in cells_only.items()
            if used
        }


class Limits(Table):
    """The simplifications of the paper's section 4."""

    no_flow: bool = False
    """Leave out Darcy flow, whatever the resistivities (Pe = 0)."""
    electroneutral: bool = False
    """Take every capacitance as 0 (epsilon = 0)."""
    bidomain: bool = False
    """Freeze concentrations and volumes, which leaves the classical bidomain equations."""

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
    """Let each point settle from the values given, closed and without stimuli, before the run starts."""
    neutral: bool = False
    """Choose the immobile charge to make each compartment neutral, and not to hold its voltage."""
    state: str | None = None
    """A result folder on the same mesh, whose last checkpoint is the starting state."""

    def _problems(self) -> dict[str, str]:
        if self.neutral and not self.rest:
            return {
                "neutral": "neutral compartments hold no voltage, so rest = false needs neutral = false"
            }
        return {}


class Tissue(Table):
    """Interpenetrating compartments, the ions in them, and their exchange with the outside."""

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

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_names_known(cls, data: Any, handler: Any) -> Any:
        given = to_tree(cls._with_preset(data))
        given = given if isinstance(given, Mapping) else {}
        scope = _scope(given)
        problems = _layout_problems(given, scope) if scope else []
        try:
            with reading_in(scope):
                tissue = handler(data)
        except ValidationError as error:
            raise failure(reworded(error, ()) + problems) from None
        if problems:
            raise failure(problems)
        return tissue

    def _problems(self) -> dict[str, str]:
        found = {}
        if self.limits.bidomain and not any(ion.valence for ion in self.ions.values()):
            found["limits.bidomain"] = "no ion is charged, so nothing carries current"
        names = Counter(
            f"{ion}_{k}" for ion in self.ions for k in (*self.compartments, "in", "out")
        )
        if twice := [name for name, count in names.items() if count > 1]:
            found["ions"] = (
                f"'{twice[0]}' would stand for two concentrations; rename an ion or a compartment"
            )
        return found


def _scope(given: Mapping[str, Any]) -> Scope | None:
    """The names in a tissue that is not yet checked."""
    ions, compartments = given.get("ions"), given.get("compartments")
    if not (isinstance(ions, Mapping) and isinstance(compartments, Mapping)):
        return None
    if not (0 < len(ions) <= MAX_IONS and 0 < len(compartments) <= MAX_COMPARTMENTS):
        return None
    tables = {
        str(k): table for k, table in compartments.items() if isinstance(table, Mapping)
    }
    cells = [k for k, table in tables.items() if not is_unset(table.get("membrane"))]
    ion_tables = {
        str(ion): table for ion, table in ions.items() if isinstance(table, Mapping)
    }
    return Scope(list(ion_tables), list(tables), cells, valences=_valences(ion_tables))


def _valences(ions: Mapping[str, Mapping[str, Any]]) -> dict[str, int]:
    """Those that are whole numbers. A wrong one is reported under its own key."""
    found = {}
    for ion, table in ions.items():
        if isinstance(valence := as_whole(table.get("valence")), int):
            found[ion] = valence
    return found


def _layout_problems(
    given: Mapping[str, Any], scope: Scope
) -> list[tuple[Location, str]]:
    """How the compartments share the volume, told from the raw tables, whatever else is wrong in them."""
    outside = [k for k in scope.compartments if k not in scope.cells]
    if len(outside) != 1:
        rule = "exactly one, the extracellular space, must have no membrane"
        return [(("compartments",), f"{rule}; found: {', '.join(outside) or 'none'}")]

    def constant(value: Any) -> float:
        try:
            return float(
                Unit(sign="not negative", varies="never", at_most=1).read(value)
            )
        except ValueError:
            return (
                math.nan
            )  # left out, wrong or varying, which fails both comparisons below

    fractions = {
        k: constant(given["compartments"][k].get("volume_fraction"))
        for k in scope.compartments
    }
    taken = constant(given.get("inert_fraction", 0)) + sum(
        fractions[k] for k in scope.cells
    )
    if taken >= 1:
        found = f"the volume fractions of the cells and inert_fraction sum to {taken:g}"
        return [(("compartments",), f"{found}, which leaves no space outside")]
    if abs((total := taken + fractions[outside[0]]) - 1) > 1e-6:
        rule = f"the volume fractions and inert_fraction must sum to 1, not {total:.7g}"
        return [
            (
                ("compartments", outside[0], "volume_fraction"),
                f"{rule}; leave this one out to have it follow",
            )
        ]
    return []
