"""What an experimenter does to a membrane. None of it acts while rest is sought."""

from math import pi
from typing import Annotated, Any, ClassVar, Literal

import ufl
from pydantic import BeforeValidator, Field

from mdfem.errors import InputError
from mdfem.formulas.formula import Expr, indicator
from mdfem.formulas.units import FARADAY
from mdfem.model.mechanism import Fluxes, Mechanism
from mdfem.model.site import Site
from mdfem.schema.layers import lowered
from mdfem.schema.parameters import (
    Conductance,
    Coordinate,
    Duration,
    Instant,
    Length,
    Unit,
)
from mdfem.schema.table import IonName, listed

_POWER_OF_SINE = {"square": 0, "sine": 1, "sine-squared": 2}


class Stimulus(Mechanism):
    """A passing non-selective conductance.

    It is G cos^2(pi r / 2 radius) sin(pi (t - start) / duration).
    """

    at_rest: ClassVar[bool] = False

    conductance: Conductance
    """G, for each ion."""
    duration: Duration
    """How long it lasts."""
    start: Instant = "0 s"
    """When it starts."""
    radius: Length | None = None
    """Its reach. Without one it acts wherever the conductance is not 0."""
    centre: Annotated[
        tuple[Coordinate, ...], BeforeValidator(listed), Field(max_length=3)
    ] = ()
    """The point that r is measured from; missing coordinates are 0."""
    shape: Annotated[Literal["ball", "plane"], BeforeValidator(lowered)] = "ball"
    """With "plane", r is measured along x alone, which starts a plane wave."""
    distance: Annotated[Literal["straight", "surface"], BeforeValidator(lowered)] = (
        "straight"
    )
    """With "surface", r is measured along the mesh, so that it does not jump a sulcus.

    The centre then lands on the nearest point of the mesh.
    """
    pulse: Annotated[
        Literal["sine", "sine-squared", "square"], BeforeValidator(lowered)
    ] = "sine"
    """Its course in time."""
    ions: (
        Annotated[tuple[IonName, ...], BeforeValidator(listed), Field(min_length=1)]
        | None
    ) = None
    """The ions that pass; all charged ones if left out."""

    def _problems(self) -> dict[str, str]:
        if self.distance == "surface" and self.shape == "plane":
            return {"distance": 'the shape "plane" is measured along x, and straight'}
        if self.distance == "surface" and self.radius is None:
            return {"distance": "it says how to measure the radius, which is missing"}
        return {}

    def _distance(self, site: Site) -> Expr:
        """r, in m."""
        if self.distance == "surface" and self.radius is not None:
            return site.along_surface(self.centre, self.radius)
        centre = [*map(site, self.centre), 0.0, 0.0, 0.0]
        axes = range(1 if self.shape == "plane" else 3)
        return ufl.sqrt(sum((site.x[i] - centre[i]) ** 2 for i in axes))

    def _profile(self, site: Site) -> Expr:
        if self.radius is None:
            return 1.0
        reach = self._distance(site) / site(self.radius)
        return ufl.conditional(ufl.lt(reach, 1), ufl.cos(pi / 2 * reach) ** 2, 0.0)

    def footprint(self, site: Site) -> Expr | None:
        if self.conductance.constant == 0:
            return None
        if not self.conductance.is_of_place_alone:
            return None if self.radius is None else self._profile(site)
        return site(self.conductance) * self._profile(site)

    def flux(self, site: Site) -> Fluxes:
        phase = (site.time - site(self.start)) / site(self.duration)
        pulse = indicator(ufl.gt(phase, 0)) * indicator(ufl.lt(phase, 1))
        pulse *= ufl.sin(pi * phase) ** _POWER_OF_SINE[self.pulse]
        conductance = site(self.conductance) * self._profile(site) * pulse
        ions = self.ions or [ion for ion in site.shared_ions if site.valence(ion)]
        return {ion: site.ohmic(ion, conductance) for ion in ions}


class Current(Mechanism):
    """Current injected into the cells.

    It returns through the extracellular space at the same place.
    """

    active: ClassVar[bool] = True
    at_rest: ClassVar[bool] = False

    density: Annotated[Any, Unit("A/m^2")]
    """Current per membrane area; positive depolarises."""
    ion: IonName
    """The ion that carries it."""

    def flux(self, site: Site) -> Fluxes:
        if site.valence(self.ion) == 0:
            raise InputError(f"{self.ion} has no charge, so it cannot carry a current")
        return {self.ion: -site(self.density) / (site.valence(self.ion) * FARADAY)}
