"""Sources, baths and open faces as processes.

With a lumped mass, a face is a source at the nodes that it touches.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import ufl

from mdfem.equations import layer, transport
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.units import FARADAY
from mdfem.model.exchange import Bath, Boundary, Ground, Inflow, Source, VolumeBath
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.schema.symbols import FaceDensity
from mdfem.scheme.bath_flow import flow_from_bath
from mdfem.scheme.membrane import Membranes
from mdfem.scheme.process import Process
from mdfem.scheme.slots import CHARGE, Slot
from mdfem.scheme.state import Layout, State

# A face is held through a layer this much thinner than its nodes' volumes are deep.
# What crosses it then enters the ion and energy budgets like any other source.
THIN = 1e-4
# An empty bath holds this share of an ion's starting concentration, so that logarithms
# stay finite in a tissue that is washed for ever. No flux depends on it.
RESIDUE = 1e-9

type Gains = dict[str, Expr]  # mM/s, by species


class Outside:
    """The `processes` that join the tissue to the outside.

    `anchors` are positive where those fix the potential (CHARGE) or pressure (WATER).
    """

    def __init__(
        self, layout: Layout, now: State, past: Site, membranes: Membranes | None = None
    ) -> None:
        read = (membranes or Membranes(layout, now.site, now.site)).read
        self._layout = layout
        self._tissue = tissue = layout.tissue
        self._now = replace(now, site=now.site.holding(reader=read))
        self._past = past.holding(reader=read)
        self.processes: list[Process] = []
        self.anchors: dict[str, Expr] = {CHARGE: 0.0, WATER: 0.0}
        if layout.closed:
            return
        for name, source in tissue.sources.items():
            self._add(f"source_{name}", f"sources.{name}", source)
        for name, face in tissue.boundaries.items():
            self._add(f"boundary_{name}", f"boundaries.{name}", face)
        if tissue.bath is not None:
            self._add("bath", "bath", tissue.bath)

    def _add(self, name: str, key: str, part: Source | VolumeBath | Boundary) -> None:
        k = getattr(part, "compartment", None) or self._layout.outside
        try:
            gains, holding = self._gains(k, key, part)
        except InputError as error:
            self._layout.symbols.problems[key] = str(error)
            return
        by_slot = {(k, species): gain for species, gain in gains.items()}
        holds: dict[Slot, Expr] = {}
        if holding is not None:
            holds = {slot: holding for slot in by_slot if slot in self._layout.slots}
        self.processes.append(Process(name, key, "external", by_slot, holds=holds))

    def _gains(
        self, k: str, key: str, part: Source | VolumeBath | Boundary
    ) -> tuple[Gains, Expr | None]:
        """With the face's density, if it holds its nodes."""
        if isinstance(part, VolumeBath):
            return self._volume_bath(part), None
        if isinstance(part, Source):
            return self._given(k, part, 1.0), None
        density = self._density(k, key, part)
        if isinstance(part, Inflow):
            return self._given(k, part, density), None
        if isinstance(part, Ground):
            return self._ground(k, part, density), density
        assert isinstance(part, Bath)
        return self._bath(k, part, density), density

    def _density(self, k: str, key: str, face: Boundary) -> Expr:
        """The face's area per volume at each node, in 1/m."""
        if not self._layout.meshed:
            raise InputError(
                "a single point has no faces; "
                "give the case a mesh, or use the table bath"
            )
        if k not in self._layout.mobile:
            raise InputError(
                f"nothing moves within '{k}', so it cannot be open at a face; "
                "give it a coupling"
            )
        faces = face.faces or (key.removeprefix("boundaries."),)
        return self._layout.symbols.nodal(FaceDensity(faces, key))

    def _given(self, k: str, part: Source | Inflow, density: Expr) -> Gains:
        site = self._now.site.at(k)
        gains: Gains = defaultdict(float)
        for ion, rate in part.ions.items():
            gains[ion] = density * site(rate)
        if part.current is not None:
            for ion, flux in self._carrying(k, site(part.current)).items():
                gains[ion] += density * flux
        if part.water is not None:
            if not self._layout.flowing:
                raise InputError(
                    "water cannot be added without flow; "
                    "give the compartment a resistivity"
                )
            gains[WATER] = density * REFERENCE_CONCENTRATION * site(part.water)
        return gains

    def _carrying(self, k: str, current: Expr) -> Gains:
        """The ions share a current in proportion to their conductivity."""
        if not self._layout.charged:
            raise InputError("no ion is charged, so nothing can carry the current")
        past = self._past.at(k)
        free = transport.free_diffusion(self._tissue, past)
        own = self._diffusion(k) if self._tissue.diffuses(k) else free
        # Within a wall, where nothing conducts, they share it as in free solution.
        coefficients = {ion: own[ion] + 1e-20 * free[ion] for ion in own}
        drop = current / FARADAY / transport.charge_mobility(past, coefficients)
        return _drifting(past, coefficients, drop)

    def _volume_bath(self, bath: VolumeBath) -> Gains:
        """Tuttle's law for an ion that the bath keeps near its start, else Planck's."""
        k = self._layout.outside
        now, past = self._now.site.at(k), self._past.at(k)
        rates = {}
        for ion, d in _passing(bath, self._diffusion(k)).items():
            if bath.distance is None:
                rates[ion] = past(bath.rate or 0.0)
            else:
                rates[ion] = d / past(bath.distance) ** 2
        self.anchors[CHARGE] += transport.charge_mobility(past, rates)
        gains = self._diffusing(k, bath, rates)
        if self._layout.is_bidomain:
            return gains

        solution = _passing(bath, self._solution(k, bath))
        drop = self._electric_drop(k, bath)
        start = self._layout.start_site.at(k).with_traces()
        for ion, flux in layer.midpoint(
            now, past.with_traces(), solution, drop
        ).items():
            if now.trace(ion) and not now.valence(ion):
                continue  # Fick's law holds down to 0
            share = _likeness(solution[ion], start.inside(ion))
            gains[ion] = share * rates[ion] * flux + (1 - share) * gains[ion]
        return gains

    def _ground(self, k: str, ground: Ground, density: Expr) -> Gains:
        """Ions drift across a thin layer of the tissue itself."""
        drop = self._electric_drop(k, ground)
        return _drifting(self._past.at(k), self._thin_layer(k, density), drop)

    def _bath(self, k: str, bath: Bath, density: Expr) -> Gains:
        """Ions diffuse across a thin layer or an unstirred one. Water passes freely."""
        past = self._past.at(k)
        if bath.layer is None:
            rates = self._thin_layer(k, density, bath)
        else:
            free = _passing(bath, transport.free_diffusion(self._tissue, past))
            rates = {ion: density / past(bath.layer) * d for ion, d in free.items()}
            if any(map(past.valence, rates)):
                self.anchors[CHARGE] += density
        gains = defaultdict(float, self._diffusing(k, bath, rates))
        if self._tissue.flows(k) and WATER in (bath.holds or [WATER]):
            self.anchors[WATER] += density
            solution = self._solution(k, bath)
            fluxes = flow_from_bath(self._layout, self._now, past, bath, solution)
            for species, flux in fluxes.items():
                gains[species] += density**2 / THIN * flux
        return gains

    def _diffusing(
        self, k: str, bath: Bath | VolumeBath, rates: Mapping[str, Expr]
    ) -> Gains:
        """Each ion's rate is D over the layer's thickness, per depth of tissue."""
        law = layer.conduction if self._layout.is_bidomain else layer.planck
        now, past = self._now.site.at(k).with_traces(), self._past.at(k).with_traces()
        solution = _passing(bath, self._solution(k, bath))
        fluxes = law(now, past, solution, self._electric_drop(k, bath))
        return {ion: rates[ion] * flux for ion, flux in fluxes.items()}

    def _thin_layer(
        self, k: str, density: Expr, bath: Bath | None = None
    ) -> dict[str, Expr]:
        """Each ion's rate of exchange through a thin layer of the tissue itself."""
        diffusion = _passing(bath, self._diffusion(k))
        rates = {ion: density**2 / THIN * d for ion, d in diffusion.items()}
        if self._tissue.diffuses(k):
            self.anchors[CHARGE] += transport.charge_mobility(self._past.at(k), rates)
        elif any(map(self._past.valence, rates)):
            self.anchors[CHARGE] += density
        return rates

    def _diffusion(self, k: str) -> dict[str, Expr]:
        start = self._layout.start_site
        return transport.diffusion(self._tissue, self._past.at(k), start)

    def _solution(self, k: str, bath: Bath | VolumeBath) -> dict[str, Expr]:
        """A bath's concentrations, with traces. One left out is as within at t = 0."""
        site, start = self._now.site.at(k), self._layout.start_site.at(k).with_traces()
        solution = {}
        for ion in site.ions:
            solution[ion] = start.inside(ion)
            if ion in bath.concentrations:
                given = site(bath.concentrations[ion])
                least = 0.0 if site.trace(ion) else RESIDUE * start.inside(ion)
                solution[ion] = ufl.max_value(given, least) + site.trace(ion)
        return solution

    def _electric_drop(self, k: str, part: Bath | VolumeBath | Ground) -> Expr:
        """The potential outside less inside, over RT/F."""
        site = self._now.site.at(k)
        return (site(part.potential) - site.potential) / site.thermal_voltage


def _passing(
    bath: Bath | VolumeBath | None, by_ion: dict[str, Expr]
) -> dict[str, Expr]:
    """The entries of the solutes that a bath is open to."""
    if bath is None or bath.holds is None:
        return by_ion
    return {ion: value for ion, value in by_ion.items() if ion in bath.holds}


def _drifting(site: Site, coefficients: Mapping[str, Expr], drop: Expr) -> Gains:
    """The ions' fluxes where only the electric potential falls, by `drop` RT/F."""
    fluxes = {}
    for (ion, _), mobility in transport.nernst_planck(coefficients).items():
        fluxes[ion] = mobility.at(site) * site.valence(ion) * drop
    return fluxes


def _likeness(bath: Expr, start: Expr) -> Expr:
    """1 for concentrations within a factor of 2 of one another, and 0 beyond 10."""
    gap = ufl.ln(ufl.max_value(bath / start, start / bath))
    return ufl.max_value(0.0, ufl.min_value(1.0, (math.log(10) - gap) / math.log(5)))
