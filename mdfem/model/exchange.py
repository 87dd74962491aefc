"""What the tissue exchanges with the outside: sources, a bath throughout the volume, and open boundaries."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mdfem.schema.parameters import Flux, Length, Rate, Unit
from mdfem.schema.table import CompartmentName, IonName, Table, listed, of_kind

_Potential = Annotated[Any, Unit("V", varies="time")]
_Concentrations = dict[IonName, Annotated[Any, Unit("mM", "not negative", "time")]]


class Source(Table):
    """Gain per tissue volume. A negative value is a sink."""

    compartment: CompartmentName | None = None
    """Where it enters; the extracellular space if left out."""
    ions: dict[IonName, Annotated[Any, Unit("mM/s")]] = Field(default_factory=dict)
    """Amount of each ion per tissue volume and time."""
    current: Annotated[Any, Unit("A/m^3")] | None = None
    """Current per tissue volume, carried by the ions in proportion to their conductivity."""
    water: Annotated[Any, Unit("1/s")] | None = None
    """Volume of water per tissue volume and time. It needs flow."""

    @model_validator(mode="after")
    def _adds_something(self) -> Self:
        if not self.ions and self.current is None and self.water is None:
            raise ValueError("give ions, current or water")
        return self


class VolumeBath(Table):
    """A bath that every point of the extracellular space exchanges ions with."""

    rate: Rate | None = None
    """Exchange rate, the same for all ions."""
    distance: Length | None = None
    """In place of rate: each ion's extracellular diffusion coefficient over the square of this length."""
    concentrations: _Concentrations = Field(default_factory=dict)
    """An ion left out has its extracellular concentration at t = 0."""
    potential: _Potential = "0 mV"
    """Electric potential of the bath."""

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.rate is None) == (self.distance is None):
            raise ValueError("give either rate or distance")
        return self


class Boundary(Table):
    """A condition on named faces of the mesh."""

    faces: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    """Names of boundaries of the mesh; the name of this table if left out."""
    compartment: CompartmentName | None = None
    """The compartment that is open here; the extracellular space if left out."""


class Ground(Boundary):
    """An electrode at a given potential. Ions carry its current in proportion to their conductivity."""

    kind: ClassVar[str] = "ground"

    potential: _Potential = "0 mV"
    """Electric potential of the electrode."""


class Bath(Boundary):
    """A stirred solution, with which the face is in equilibrium."""

    kind: ClassVar[str] = "bath"

    concentrations: _Concentrations = Field(default_factory=dict)
    """An ion left out has the compartment's concentration at t = 0."""
    potential: _Potential = "0 mV"
    """Electric potential of the bath."""
    pressure: Annotated[Any, Unit("Pa", varies="time")] = "0 Pa"
    """Hydrostatic pressure. It matters only with flow."""
    impermeant: Annotated[Any, Unit("mM", "not negative", "time")] | None = None
    """Solutes that cannot enter; by default as concentrated as the compartment's immobile ones at t = 0."""
    layer: Length | None = None
    """Thickness of an unstirred layer between the face and the bath; negligible if left out."""


class Inflow(Boundary):
    """A given flux into the tissue, per area of the face."""

    kind: ClassVar[str] = "flux"

    ions: dict[IonName, Flux] = Field(default_factory=dict)
    """Inward flux of each ion."""
    current: Annotated[Any, Unit("A/m^2")] | None = None
    """Inward current, carried by the ions in proportion to their conductivity."""
    water: Annotated[Any, Unit("m/s")] | None = None
    """Inward flux of pure water. It needs flow."""


BOUNDARY_KINDS: dict[str, type[Table]] = {
    "bath": Bath,
    "ground": Ground,
    "flux": Inflow,
}
AnyBoundary = Annotated[
    Boundary, PlainValidator(lambda value: of_kind(Boundary, BOUNDARY_KINDS, value))
]
