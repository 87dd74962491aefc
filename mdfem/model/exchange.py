"""Exchange with the outside: sources, a bath throughout the volume, and open faces."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    WrapValidator,
    model_validator,
)

from mdfem.model.names import WATER
from mdfem.schema.parameters import Flux, Length, Rate, Unit
from mdfem.schema.table import CompartmentName, IonName, Table, listed, of_kind

_Potential = Annotated[Any, Unit("V", varies="time")]
_Concentrations = dict[IonName, Annotated[Any, Unit("mM", "not negative", "time")]]
_IonOrWater = Annotated[
    IonName, WrapValidator(lambda name, check: name if name == WATER else check(name))
]
type _Several[T] = Annotated[
    tuple[T, ...], BeforeValidator(listed), Field(min_length=1)
]


def _closed_to(bath: "Bath | VolumeBath") -> dict[str, str]:
    """Concentrations that would have no effect, since the bath is closed to them."""
    if bath.holds is None or WATER in bath.holds:
        return {}
    return {
        f"concentrations.{ion}": f"the bath is closed to {ion}; add it to holds"
        for ion in bath.concentrations
        if ion not in bath.holds
    }


class Source(Table):
    """Gain per tissue volume. A negative value is a sink."""

    compartment: CompartmentName | None = None
    """Where it enters; the extracellular space if left out."""
    ions: dict[IonName, Annotated[Any, Unit("mM/s")]] = Field(default_factory=dict)
    """Amount of each ion per tissue volume and time."""
    current: Annotated[Any, Unit("A/m^3")] | None = None
    """Current per tissue volume. The ions share it by their conductivity."""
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
    """In place of rate: each ion's extracellular diffusion coefficient over the square
    of this length."""
    concentrations: _Concentrations = Field(default_factory=dict)
    """An ion left out has its extracellular concentration at t = 0."""
    potential: _Potential = "0 mV"
    """Electric potential of the bath."""
    holds: _Several[IonName] | None = None
    """The solutes that it exchanges; all if left out."""

    def _problems(self) -> dict[str, str]:
        return _closed_to(self)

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
    """An electrode at a given potential. Ions share its current by conductivity."""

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
    """Solutes that cannot enter; by default as concentrated as the compartment's
    immobile ones at t = 0."""
    layer: Length | None = None
    """Thickness of an unstirred layer before the bath; negligible if left out."""
    holds: _Several[_IonOrWater] | None = None
    """The solutes that cross the face, and "water" if that does. It is closed to the
    others. All cross if this is left out."""

    def _problems(self) -> dict[str, str]:
        return _closed_to(self)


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
