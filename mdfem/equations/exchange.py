"""Sources, baths and open boundaries. With a lumped mass, a face is a source at the nodes that it touches."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import ufl

from mdfem.equations import layer, transport, water
from mdfem.equations.membrane import Process
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr, exprel
from mdfem.formulas.units import FARADAY
from mdfem.model.exchange import Bath, Boundary, Ground, Inflow, Source, VolumeBath
from mdfem.model.inputs import FaceDensity
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme.state import CHARGE, Layout, Slot, State

# A face is held at its given value through a layer this much thinner than the nodes' volumes are deep.
# What crosses it then enters the ion and energy budgets like any other source.
THIN = 1e-4
# An empty bath holds this share of an ion's starting concentration, so that logarithms stay finite in a
# tissue that is washed for ever. No flux depends on it.
TRACE = 1e-9


class Exchange:
    """The processes that join the tissue to the outside, and where they fix the potential or the pressure."""

    def __init__(self, layout: Layout, now: State, past: Site) -> None:
        self._layout, self._now, self._past = layout, now, past
        self.processes: list[Process] = []
        self.anchors: dict[str, Expr] = {CHARGE: 0.0, WATER: 0.0}
        if layout.closed:
            return
        tissue = layout.tissue
        parts: dict[str, Source | VolumeBath | Boundary] = {
            f"sources.{n}": s for n, s in tissue.sources.items()
        }
        parts |= {
            f"boundaries.{name}": boundary
            for name, boundary in tissue.boundaries.items()
        }
        for key, part in (
            parts | ({"bath": tissue.bath} if tissue.bath else {})
        ).items():
            try:
                name = key.replace("sources.", "source_", 1).replace(
                    "boundaries.", "boundary_", 1
                )
                self.processes.append(self._process(name, key, part))
            except InputError as error:
                layout.symbols.problems[key] = str(error)

    def _process(
        self, name: str, key: str, part: Source | VolumeBath | Boundary
    ) -> Process:
        k = getattr(part, "compartment", None) or self._layout.outside
        holds: dict[Slot, Expr] = {}
        if isinstance(part, VolumeBath):
            gains = self._volume_bath(part)
        elif isinstance(part, Source):
            gains = self._given(k, part, 1.0)
        elif isinstance(part, Inflow):
            gains = self._given(k, part, self._density(k, key, part))
        else:
            assert isinstance(part, Bath | Ground)
            density = self._density(k, key, part)
            gains = (
                self._ground(k, part, density)
                if isinstance(part, Ground)
                else self._bath(k, part, density)
            )
            holds = {
                (k, species): density
                for species in gains
                if (k, species) in self._layout.slots
            }
        return Process(
            name,
            key,
            "external",
            {(k, s): gain for s, gain in gains.items()},
            holds=holds,
        )

    def _density(self, k: str, key: str, face: Boundary) -> Expr:
        """The face's area per volume at each node."""
        if not self._layout.meshed:
            raise InputError(
                "a single point has no faces; give the case a mesh, or use the table bath"
            )
        if k not in self._layout.mobile:
            raise InputError(
                f"nothing moves within '{k}', so it cannot be open at a face; give it a coupling"
            )
        return self._layout.symbols.nodal(
            FaceDensity(face.faces or (key.partition(".")[2],), key)
        )

    def _diffusion(self, k: str) -> dict[str, Expr]:
        return transport.diffusion(
            self._layout.tissue, self._past.at(k), self._layout.start
        )

    def _given(self, k: str, part: Source | Inflow, density: Expr) -> dict[str, Expr]:
        site, past = self._now.site.at(k), self._past.at(k)
        gains = defaultdict(
            float, {ion: density * site(rate) for ion, rate in part.ions.items()}
        )
        if part.current is not None:
            if not self._layout.charged:
                raise InputError("no ion is charged, so nothing can carry the current")
            free = transport.free_diffusion(self._layout.tissue, past)
            coefficients = (
                self._diffusion(k)
                if transport.diffuses(self._layout.tissue, k)
                else free
            )
            # Within a wall, where nothing conducts, the ions share the current as in free solution.
            coefficients = {
                ion: d + 1e-20 * free[ion] for ion, d in coefficients.items()
            }
            field = (
                site(part.current)
                / FARADAY
                / transport.charge_mobility(past, coefficients)
            )
            for (ion, _), mobility in transport.nernst_planck(coefficients).items():
                gains[ion] += density * site.valence(ion) * mobility.at(past) * field
        if part.water is not None:
            if not self._layout.flowing:
                raise InputError(
                    "water cannot be added without flow; give the compartment a resistivity"
                )
            gains[WATER] = density * REFERENCE_CONCENTRATION * site(part.water)
        return gains

    def _solution(self, k: str, given: Mapping[str, Any]) -> dict[str, Expr]:
        site, start = self._now.site.at(k), self._layout.start.at(k)
        solution = {ion: start.inside(ion) for ion in site.ions}
        for ion in site.ions:
            if ion in given:
                solution[ion] = ufl.max_value(
                    site(given[ion]), TRACE * start.inside(ion)
                )
        return solution

    def _electric_drop(self, k: str, potential: Any) -> Expr:
        """The potential outside less inside, over RT/F."""
        site = self._now.site.at(k)
        return (site(potential) - site.potential) / site.thermal_voltage

    def _diffusing(
        self, k: str, bath: Bath | VolumeBath, rates: Mapping[str, Expr]
    ) -> dict[str, Expr]:
        """Gains by diffusion from a bath. Each ion's rate is D over the layer's thickness, per depth."""
        now, past = self._now.site.at(k), self._past.at(k)
        solution, drop = (
            self._solution(k, bath.concentrations),
            self._electric_drop(k, bath.potential),
        )
        law = layer.conduction if self._layout.frozen else layer.planck
        return {
            ion: rates[ion] * flux
            for ion, flux in law(now, past, solution, drop).items()
        }

    def _volume_bath(self, bath: VolumeBath) -> dict[str, Expr]:
        """Tuttle's law for an ion that the bath keeps near its starting value, and Planck's for any other."""
        k = self._layout.outside
        past = self._past.at(k)
        rates = {
            ion: past(bath.rate or 0.0)
            if bath.distance is None
            else d / past(bath.distance) ** 2
            for ion, d in self._diffusion(k).items()
        }
        self.anchors[CHARGE] += transport.charge_mobility(past, rates)
        gains = self._diffusing(k, bath, rates)
        if self._layout.frozen:
            return gains
        solution, drop = (
            self._solution(k, bath.concentrations),
            self._electric_drop(k, bath.potential),
        )
        for ion, flux in layer.midpoint(
            self._now.site.at(k), past, solution, drop
        ).items():
            share = layer.likeness(solution[ion], self._layout.start.at(k).inside(ion))
            gains[ion] = share * rates[ion] * flux + (1 - share) * gains[ion]
        return gains

    def _thin_layer(self, k: str, density: Expr) -> dict[str, Expr]:
        """Each ion's rate of exchange through a thin layer of the tissue itself."""
        rates = {ion: density**2 / THIN * d for ion, d in self._diffusion(k).items()}
        if transport.diffuses(self._layout.tissue, k):
            self.anchors[CHARGE] += transport.charge_mobility(self._past.at(k), rates)
        else:
            self.anchors[CHARGE] += density
        return rates

    def _ground(self, k: str, ground: Ground, density: Expr) -> dict[str, Expr]:
        """The compartment's own mobility, times the drop of the electric potential across a thin layer."""
        past, drop = self._past.at(k), self._electric_drop(k, ground.potential)
        mobility = transport.nernst_planck(self._thin_layer(k, density))
        return {
            ion: entry.at(past) * past.valence(ion) * drop
            for (ion, _), entry in mobility.items()
        }

    def _bath(self, k: str, bath: Bath, density: Expr) -> dict[str, Expr]:
        """Ions diffuse across a thin layer, or an unstirred one of free solution. Water passes freely."""
        tissue, past = self._layout.tissue, self._past.at(k)
        if bath.layer is None:
            rates = self._thin_layer(k, density)
        else:
            free = transport.free_diffusion(tissue, past)
            rates = {ion: density / past(bath.layer) * d for ion, d in free.items()}
            self.anchors[CHARGE] += density
        gains = defaultdict(float, self._diffusing(k, bath, rates))
        if transport.flows(tissue, k):
            self.anchors[WATER] += density
            for species, flux in self._flowing(k, bath).items():
                gains[species] += density**2 / THIN * flux
        return gains

    def _flowing(self, k: str, bath: Bath) -> dict[str, Expr]:
        """Darcy's law across a layer, times its thickness.

        It carries the logarithmic mean of both sides' concentrations, so that mobile ions exert no pressure.
        """
        site, solution = self._now.site.at(k), self._solution(k, bath.concentrations)
        like_inside = (
            water.immobile_amount(k) / self._layout.start.at(k).volume_fraction
        )
        impermeant = like_inside if bath.impermeant is None else site(bath.impermeant)
        outside = site(bath.pressure) / site.RT - impermeant - sum(solution.values())
        drops = {
            WATER: outside / REFERENCE_CONCENTRATION - self._now.potential(k, WATER)
        }
        electric, means = self._electric_drop(k, bath.potential), {}
        for ion, c in solution.items():
            chemical = ufl.ln(c / REFERENCE_CONCENTRATION) - site.log_inside(ion)
            drops[ion] = chemical + site.valence(ion) * electric
            means[k, ion] = site.log_inside(ion) + ufl.ln(exprel(chemical))
        between = site.holding(log_concentrations=means)
        fluxes: dict[str, Expr] = defaultdict(float)
        for (a, b), entry in transport.darcy(
            self._layout.tissue, self._past.at(k)
        ).items():
            fluxes[a] += entry.at(between) * drops[b]
        return fluxes
