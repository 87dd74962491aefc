"""Sources, baths and open boundaries. With a lumped mass, a face is a source at the nodes that it touches."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import ufl

from mdfem.equations import transport, water
from mdfem.equations.membrane import Process
from mdfem.equations.state import CHARGE, Layout, Slot, State
from mdfem.errors import InputError
from mdfem.model.exchange import Bath, Boundary, Ground, Inflow, Source, VolumeBath
from mdfem.model.formula import Expr, exprel
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.symbols import FaceDensity
from mdfem.model.units import FARADAY

# A face is held at its given value through a layer this much thinner than the nodes' volumes are deep.
# What crosses it then enters the ion and energy budgets like any other source.
THIN = 1e-4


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
        parts |= {f"boundaries.{name}": boundary for name, boundary in tissue.boundaries.items()}
        for key, part in (parts | ({"bath": tissue.bath} if tissue.bath else {})).items():
            try:
                name = key.replace("sources.", "source_", 1).replace("boundaries.", "boundary_", 1)
                self.processes.append(self._process(name, key, part))
            except InputError as error:
                layout.symbols.problems[key] = str(error)

    def _process(self, name: str, key: str, part: Source | VolumeBath | Boundary) -> Process:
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
                self._ground(k, part, density) if isinstance(part, Ground) else self._bath(k, part, density)
            )
            holds = {(k, species): density for species in gains if (k, species) in self._layout.slots}
        return Process(name, key, "external", {(k, s): gain for s, gain in gains.items()}, holds=holds)

    def _density(self, k: str, key: str, face: Boundary) -> Expr:
        """The face's area per volume at each node."""
        if not self._layout.meshed:
            raise InputError("a single point has no faces; give the case a mesh, or use the table bath")
        if k not in self._layout.mobile:
            raise InputError(
                f"nothing moves within '{k}', so it cannot be open at a face; give it a coupling"
            )
        return self._layout.symbols.nodal(FaceDensity(face.faces or (key.partition(".")[2],), key))

    def _diffusion(self, k: str) -> dict[str, Expr]:
        return transport.diffusion(self._layout.tissue, self._past.at(k), self._layout.start)

    def _given(self, k: str, part: Source | Inflow, density: Expr) -> dict[str, Expr]:
        site, past = self._now.site.at(k), self._past.at(k)
        gains = defaultdict(float, {ion: density * site(rate) for ion, rate in part.ions.items()})
        if part.current is not None:
            if not self._layout.charged:
                raise InputError("no ion is charged, so nothing can carry the current")
            free = transport.free_diffusion(self._layout.tissue, past)
            coefficients = self._diffusion(k) if transport.diffuses(self._layout.tissue, k) else free
            field = site(part.current) / FARADAY / transport.charge_mobility(past, coefficients)
            for (ion, _), mobility in transport.nernst_planck(past, coefficients).items():
                gains[ion] += density * site.valence(ion) * mobility * field
        if part.water is not None:
            if not self._layout.flowing:
                raise InputError("water cannot be added without flow; give the compartment a resistivity")
            gains[WATER] = density * REFERENCE_CONCENTRATION * site(part.water)
        return gains

    def _solution(self, k: str, given: Mapping[str, Any]) -> dict[str, Expr]:
        site, start = self._now.site.at(k), self._layout.start.at(k)
        return {ion: site(given[ion]) if ion in given else start.inside(ion) for ion in site.ions}

    def _drops(self, k: str, potential: Any, solution: Mapping[str, Expr] | None) -> dict[str, Expr]:
        """Each ion's potential outside less inside, over RT; its electric part alone without a solution."""
        site = self._now.site.at(k)
        electric = (site(potential) - site.potential) / site.thermal_voltage
        drops = {ion: site.valence(ion) * electric for ion in site.ions}
        for ion, c in solution.items() if solution and not self._layout.frozen else ():
            drops[ion] += ufl.ln(c / REFERENCE_CONCENTRATION) - site.log_inside(ion)
        return drops

    def _volume_bath(self, bath: VolumeBath) -> dict[str, Expr]:
        """rate (c + c_b) / 2 (mu_b - mu) / RT."""
        k = self._layout.outside
        past, solution = self._past.at(k), self._solution(k, bath.concentrations)
        rates = {
            ion: past(bath.rate or 0.0) if bath.distance is None else d / past(bath.distance) ** 2
            for ion, d in self._diffusion(k).items()
        }
        self.anchors[CHARGE] += transport.charge_mobility(past, rates)
        drops = self._drops(k, bath.potential, solution)
        return {
            ion: rate * (past.inside(ion) + solution[ion]) / 2 * drops[ion] for ion, rate in rates.items()
        }

    def _ground(self, k: str, ground: Ground, density: Expr) -> dict[str, Expr]:
        """The compartment's own mobility, times the drop of the electric potential across a thin layer."""
        self.anchors[CHARGE] += density
        mobility = transport.nernst_planck(self._past.at(k), self._diffusion(k))
        return _crossing([(density**2 / THIN, mobility)], self._drops(k, ground.potential, None))

    def _bath(self, k: str, bath: Bath, density: Expr) -> dict[str, Expr]:
        """Ions diffuse across a thin layer, or an unstirred one of free solution. Water passes freely."""
        tissue, site = self._layout.tissue, self._now.site.at(k)
        solution = self._solution(k, bath.concentrations)
        between, drops = self._between(k, solution), self._drops(k, bath.potential, solution)
        self.anchors[CHARGE] += density
        if bath.layer is None:
            paths = [(density**2 / THIN, transport.nernst_planck(between, self._diffusion(k)))]
        else:
            free = transport.free_diffusion(tissue, self._past.at(k))
            paths = [(density / site(bath.layer), transport.nernst_planck(between, free))]
        if transport.flows(tissue, k):
            like_inside = water.immobile_amount(k) / self._layout.start.at(k).volume_fraction
            impermeant = like_inside if bath.impermeant is None else site(bath.impermeant)
            outside = site(bath.pressure) / site.RT - impermeant - sum(solution.values())
            drops[WATER] = outside / REFERENCE_CONCENTRATION - self._now.potential(k, WATER)
            paths.append((density**2 / THIN, transport.darcy(tissue, between)))
            self.anchors[WATER] += density
        return _crossing(paths, drops)

    def _between(self, k: str, solution: Mapping[str, Expr]) -> Site:
        """The solution in a layer: the logarithmic mean, which times the drop of ln c is the drop of c."""
        past, compartments = self._past, self._layout.tissue.compartments
        logs = {(j, ion): past.at(j).log_inside(ion) for j in compartments for ion in past.ions}
        for ion, c in solution.items():
            logs[k, ion] += ufl.ln(exprel(ufl.ln(c / REFERENCE_CONCENTRATION) - logs[k, ion]))
        return past.holding(log_concentrations=logs).at(k)


def _crossing(paths: list[tuple[Expr, transport.Mobility]], drops: Mapping[str, Expr]) -> dict[str, Expr]:
    """Gains through paths side by side, each with its area per volume over its length, and its mobility."""
    gains: dict[str, Expr] = defaultdict(float)
    for transfer, mobility in paths:
        for (a, b), entry in mobility.items():
            gains[a] += transfer * entry * drops[b]
    return gains
