"""Ions, compartments and their membranes: the tissue."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, ValidationError, model_validator

from mdfem.model.exchange import AnyBoundary, Source, VolumeBath
from mdfem.model.mechanism import WATER, AnyMechanism
from mdfem.model.parameters import FixedNumber, Share, Unit
from mdfem.model.table import Identifier, IonName, Label, Table, known_names, problem

MAX_IONS = 12
MAX_COMPARTMENTS = 8

_Component = Annotated[Any, Unit(varies="space")]
_Factor = Annotated[Any, Unit(sign="positive", varies="space")]
_Fraction = Annotated[Any, Unit(sign="positive", varies="space", at_most=1)]
_Diffusion = Annotated[Any, Unit("m^2/s", "not negative")]


class Ion(Table):
    """A mobile solute, charged or not."""

    valence: Annotated[StrictInt, Field(ge=-9, le=9)]
    """Charge number z."""
    diffusion: _Diffusion
    """Diffusion coefficient in free solution."""


class Tensor(Table):
    """A symmetric positive tensor without unit: give a fibre direction, or the matrix."""

    fibre: Annotated[tuple[_Component, ...], Field(min_length=1, max_length=3)] | None = None
    """Direction of the fibres; its length does not matter."""
    along: _Factor = 1
    """Factor along the fibres."""
    across: _Factor = 1
    """Factor across the fibres."""
    matrix: Annotated[tuple[tuple[_Component, ...], ...], Field(min_length=1, max_length=3)] | None = None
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
    amount: Annotated[Any, Unit("mM", "not negative", "space", keywords=("isotonic",))] | None = None
    """Amount per tissue volume, from which the valence follows; "isotonic" balances the water of a cell."""

    @model_validator(mode="after")
    def _is_not_overdetermined(self) -> Self:
        if self.valence is not None and self.amount is not None:
            raise ValueError("give valence or amount, since the balance of charge fixes the other")
        if self.valence == 0:
            raise ValueError("a valence of 0 cannot balance any charge; give the amount instead")
        return self


class Compartment(Table):
    """A population of cells or, if it has no membrane, the extracellular space."""

    volume_fraction: _Fraction | None = None
    """Starting share of the tissue's volume. The extracellular space takes what is left by default."""
    concentrations: dict[IonName, Annotated[Any, Unit("mM", "positive", "space", keywords=("equilibrium",))]]
    """Starting concentration of each ion; in cells, "equilibrium" gives the Nernst value."""
    voltage: Annotated[Any, Unit("V", varies="space")] | None = None
    """Starting membrane potential, for cells."""
    immobile: Immobile = Field(default_factory=Immobile)
    membrane: Membrane | None = None
    mechanisms: dict[Label, AnyMechanism] = Field(default_factory=dict)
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

    def _problems(self, ions: Mapping[str, Ion]) -> dict[str, str]:
        found = {f"concentrations.{i}": "this key is missing" for i in ions if i not in self.concentrations}
        if self.conductivity is not None and (self.coupling is not None or self.diffusion):
            found["conductivity"] = "give conductivity, or coupling and diffusion, but not both"
        if self.resistivity_anisotropy is not None and self.resistivity is None:
            found["resistivity_anisotropy"] = "it multiplies the resistivity, which is missing"
        if self.membrane is not None:
            missing = [key for key in ("volume_fraction", "voltage") if getattr(self, key) is None]
            return found | dict.fromkeys(missing, "this key is missing")
        cells_only = {"voltage": self.voltage is not None, "mechanisms": bool(self.mechanisms)}
        cells_only["immobile.amount"] = self.immobile.amount == "isotonic"
        cells_only |= {f"concentrations.{i}": c == "equilibrium" for i, c in self.concentrations.items()}
        return found | {key: "this needs a membrane to refer to" for key, used in cells_only.items() if used}


class Limits(Table):
    """The simplifications of the paper's section 4."""

    no_flow: bool = False
    """Leave out Darcy flow, whatever the resistivities (Pe = 0)."""
    electroneutral: bool = False
    """Take every capacitance as 0 (epsilon = 0)."""
    bidomain: bool = False
    """Freeze concentrations and volumes, which leaves the classical bidomain equations."""


class Initial(Table):
    """How the state at t = 0 is found."""

    rest: bool = True
    """Let each point settle from the values given, closed and without stimuli, before the run starts."""
    neutral: bool = False
    """Choose the immobile charge to make each compartment neutral, and not to hold its voltage."""
    state: str | None = None
    """A result folder on the same mesh, whose last checkpoint is the starting state."""


class Tissue(Table):
    """Interpenetrating compartments, the ions in them, and their exchange with the outside."""

    temperature: Annotated[Any, Unit("K", "positive", "never", at_most=400)] = "310.15 K"
    """It sets RT/F; rates do not scale with it by themselves."""
    ions: Annotated[dict[Identifier, Ion], Field(min_length=1, max_length=MAX_IONS)]
    """The mobile solutes, by name."""
    compartments: Annotated[dict[Identifier, Compartment], Field(min_length=1, max_length=MAX_COMPARTMENTS)]
    """The compartments, by name. Exactly one has no membrane."""
    inert_fraction: Annotated[Any, Unit(sign="not negative", varies="space", at_most=1)] = 0
    """Share of the volume that takes no part in the model."""
    limits: Limits = Field(default_factory=Limits)
    initial: Initial = Field(default_factory=Initial)
    sources: dict[Label, Source] = Field(default_factory=dict)
    """Ions, current or water added within the volume, by name."""
    bath: VolumeBath | None = None
    boundaries: dict[Label, AnyBoundary] = Field(default_factory=dict)
    """Conditions on faces of the mesh, by name. All other faces are closed."""

    @property
    def extracellular(self) -> str:
        """Name of the compartment without a membrane."""
        return next(name for name, c in self.compartments.items() if c.membrane is None)

    @property
    def membranes(self) -> dict[str, Membrane]:
        """The membrane of each compartment of cells."""
        return {name: c.membrane for name, c in self.compartments.items() if c.membrane is not None}

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_names_known(cls, data: Any, handler: Any) -> Any:
        given = dict(data) if isinstance(data, Mapping | Table) else {}
        ions, compartments = given.get("ions"), given.get("compartments")
        readable = isinstance(ions, Mapping) and isinstance(compartments, Mapping)
        token = known_names.set({"ion": [*ions], "compartment": [*compartments]} if readable else None)  # type: ignore[misc]
        try:
            tissue = handler(data)
        finally:
            known_names.reset(token)
        if found := tissue._problems():
            details = [problem((key,), message) for key, message in found.items()]
            raise ValidationError.from_exception_data(cls.__name__, details)
        return tissue

    def _problems(self) -> dict[str, str]:
        outside = [name for name in self.compartments if name not in self.membranes]
        if len(outside) != 1:
            rule = "exactly one, the extracellular space, must have no membrane"
            return {"compartments": f"{rule}; found: {', '.join(outside) or 'none'}"}
        found = {
            f"compartments.{name}.{key}": message
            for name, compartment in self.compartments.items()
            for key, message in compartment._problems(self.ions).items()
        }
        for name in {WATER, "alpha", "phi", "vm", "p", "u", "E"} & set(self.ions):
            found[f"ions.{name}"] = "this name stands for something else in fields and formulas"
        for name in {"in", "out"} & set(self.compartments):
            found[f"compartments.{name}"] = "this name stands for a side of a membrane in formulas"
        if self.temperature < 250:
            found["temperature"] = f"found {self.temperature:g} K, which is frozen; for Celsius write °C"
        if self.initial.neutral and not self.initial.rest:
            found["initial.neutral"] = (
                "neutral compartments hold no voltage, so this needs initial.rest = true"
            )
        if self.limits.bidomain and self.limits.electroneutral:
            found["limits"] = "the bidomain limit needs the capacitance that electroneutrality drops"
        if not any(ion.valence for ion in self.ions.values()) and self.limits.bidomain:
            found["limits.bidomain"] = "no ion is charged, so nothing carries current"
        return found
