"""A compartment of the tissue, its membrane and its immobile solutes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from mdfem.formulas.formula import Tree, names
from mdfem.formulas.units import Dimension
from mdfem.formulas.variables import Scope
from mdfem.model.flow import Flow
from mdfem.model.mechanism import AnyMechanism
from mdfem.schema.parameters import FixedNumber, Share, Unit
from mdfem.schema.table import MAX_ENTRIES, IonName, Label, Table, at_most

_UP_TO_THREE = Field(min_length=1, max_length=3)
_Vector = tuple[Annotated[Any, Unit(varies="space")], ...]
_Factor = Annotated[Any, Unit(sign="positive", varies="space")]
_Fraction = Annotated[Any, Unit(sign="positive", varies="space", at_most=1)]
_Diffusion = Annotated[Any, Unit("m^2/s", "not negative")]
_Concentration = Annotated[
    Any, Unit("mM", "not negative", "space", keywords=("equilibrium",))
]
_ImmobileAmount = Annotated[
    Any, Unit("mM", "not negative", "space", keywords=("isotonic",))
]


@dataclass(frozen=True)
class _OfPlaceAndVolume(Unit):
    """A parameter that may follow the volume fractions, and no other state."""

    def check_formula(self, tree: Tree, scope: Scope) -> Dimension | None:
        for name in names(tree):
            if name not in _fraction_names(scope):
                scope.variable(name, "space")
        return Unit.check_formula(replace(self, varies="state"), tree, scope)


def _fraction_names(scope: Scope) -> list[str]:
    return ["alpha", *(f"alpha_{k}" for k in scope.compartments)]


def _without_absent(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return {ion: c for ion, c in given.items() if not _is_absent(c)}


def _is_absent(given: Any) -> bool:
    return isinstance(given, str) and given.strip().lower() == "absent"


class Tensor(Table):
    """A symmetric positive tensor without unit: give a fibre, or the matrix."""

    fibre: Annotated[_Vector, _UP_TO_THREE] | None = None
    """Direction of the fibres; its length does not matter."""
    along: _Factor = 1
    """Factor along the fibres."""
    across: _Factor = 1
    """Factor across the fibres."""
    matrix: Annotated[tuple[_Vector, ...], _UP_TO_THREE] | None = None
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

    area: Annotated[Any, _OfPlaceAndVolume("1/m", "positive", "space")]
    """Membrane area per tissue volume, gamma. It may be a formula of alpha."""
    capacitance: Annotated[Any, Unit("F/m^2", "not negative", "space")]
    """Capacitance per membrane area."""
    stiffness: Annotated[Any, Unit("Pa", "not negative", "space")] | None = None
    """S in the tension S (alpha - relaxed_fraction)."""
    relaxed_fraction: _Fraction | None = None
    """Volume fraction without tension; the starting one if left out."""
    elastic_energy: Annotated[Any, Unit("Pa")] | None = None
    """Elastic energy per tissue volume, as a formula of alpha. Its derivative adds to
    the tension."""


class Immobile(Table):
    """Solutes that stay where they are. Their charge balances the starting state."""

    valence: FixedNumber | None = None
    """Mean valence, from which the amount follows; 1 or -1, as the balance needs, if
    left out."""
    amount: _ImmobileAmount | None = None
    """Amount per tissue volume, from which the valence follows; "isotonic" balances
    the water of a cell."""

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
    """Starting share of the tissue's volume. The extracellular space takes what is
    left by default."""
    concentrations: Annotated[
        dict[IonName, _Concentration], BeforeValidator(_without_absent)
    ]
    """Starting concentration of each ion, which may be 0. In cells, "equilibrium" gives
    the Nernst value. An ion that is left out, or "absent", is not in the compartment.
    """
    voltage: Annotated[Any, Unit("V", varies="space")] | None = None
    """Starting membrane potential, for cells."""
    immobile: Immobile = Field(default_factory=Immobile)
    membrane: Membrane | None = None
    mechanisms: Annotated[dict[Label, AnyMechanism], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Channels, pumps, transporters and stimuli, by name."""
    coupling: Share | None = None
    """Factor on each ion's diffusion coefficient: by default 0 for cells and "alpha"
    outside them."""
    tortuosity: Annotated[Any, Unit(sign="positive")] = 1
    """Diffusion is divided by its square."""
    diffusion: dict[IonName, _Diffusion] = Field(default_factory=dict)
    """Effective diffusion coefficients that replace coupling and tortuosity for the
    ions named."""
    conductivity: Annotated[Any, Unit("S/m", "positive", "space")] | None = None
    """Scales diffusion to give this electrical conductivity at the start, in place of
    coupling."""
    anisotropy: Tensor | None = None
    """Tensor that multiplies diffusion."""
    resistivity: Annotated[Any, Unit("Pa s/m^2", "positive")] | None = None
    """Hydraulic resistivity zeta. Without it, nothing flows in this compartment."""
    resistivity_anisotropy: Tensor | None = None
    """Tensor that multiplies the resistivity."""
    flow: Flow | None = None

    def _problems(self) -> dict[str, str]:
        found = self._transport_problems()
        if self.membrane is None:
            return found | self._extracellular_problems()
        return found | self._cell_problems()

    def _transport_problems(self) -> dict[str, str]:
        found = {}
        has_coupling = self.coupling is not None or bool(self.diffusion)
        if self.conductivity is not None and has_coupling:
            found["conductivity"] = (
                "give conductivity, or coupling and diffusion, but not both"
            )
        if self.resistivity is not None:
            return found
        if self.resistivity_anisotropy is not None:
            found["resistivity_anisotropy"] = (
                "it multiplies the resistivity, which is missing"
            )
        for term, choice in (self.flow or Flow()).changed().items():
            if choice is not False:
                found[f"flow.{term}"] = "nothing flows without a resistivity"
        return found

    def _cell_problems(self) -> dict[str, str]:
        found = {}
        is_coupled = self.coupling is not None or self.conductivity is not None
        if not is_coupled and self.tortuosity.constant != 1:
            found["tortuosity"] = (
                "nothing diffuses within cells unless they have a coupling, "
                'such as "alpha"'
            )
        for key in ("volume_fraction", "voltage"):
            if getattr(self, key) is None:
                found[key] = "this key is missing"
        return found

    def _extracellular_problems(self) -> dict[str, str]:
        is_used = {
            "voltage": self.voltage is not None,
            "mechanisms": bool(self.mechanisms),
            "immobile.amount": self.immobile.amount == "isotonic",
        }
        for ion, concentration in self.concentrations.items():
            is_used[f"concentrations.{ion}"] = concentration == "equilibrium"
        problem = "this needs a membrane to refer to"
        return {key: problem for key, used in is_used.items() if used}
