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
from mdfem.model.formula import Expr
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
                self.processes.append(Process(name, key, "external", self._gains(key, part)))
            except InputError as error:
                layout.symbols.problems[key] = str(error)

    def _gains(self, key: str, part: Source | VolumeBath | Boundary) -> dict[Slot, Expr]:
        layout = self._layout
        k = getattr(part, "compartment", None) or layout.outside
        if isinstance(part, VolumeBath):
            gains = self._volume_bath(part)
        elif isinstance(part, Source):
            gains = self._given(k, part, 1.0)
        elif k not in layout.mobile:
            raise InputError(f"nothing moves within '{k}' here, so it cannot be open at a face")
        else:
            density = layout.symbols.nodal(FaceDensity(part.faces or (key.partition(".")[2],), key))
            if isinstance(part, Inflow):
                gains = self._given(k, part, density)
            else:
                assert isinstance(part, Bath | Ground)
                gains = self._held(k, part, density)
        return {(k, species): gain for species, gain in gains.items()}

    def _diffusion(self, k: str) -> dict[str, Expr]:
        return transport.diffusion(self._layout.tissue, self._past.at(k), self._layout.start)

    def _given(self, k: str, part: Source | Inflow, density: Expr) -> dict[str, Expr]:
        site, past = self._now.site.at(k), self._past.at(k)
        gains = defaultdict(float, {ion: density * site(rate) for ion, rate in part.ions.items()})
        if part.current is not None:
            if not self._layout.charged:
                raise InputError("no ion is charged, so nothing can carry the current")
            free = {ion: past(species.diffusion) for ion, species in self._layout.tissue.ions.items()}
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
        if (bath.rate is None) == (bath.distance is None):
            raise InputError("give either rate or distance")
        rates = {
            ion: past(bath.rate) if bath.distance is None else d / past(bath.distance) ** 2  # type: ignore[arg-type]
            for ion, d in self._diffusion(k).items()
        }
        self.anchors[CHARGE] += transport.charge_mobility(past, rates)
        drops = self._drops(k, bath.potential, solution)
        return {
            ion: rate * (past.inside(ion) + solution[ion]) / 2 * drops[ion] for ion, rate in rates.items()
        }

    def _held(self, k: str, face: Bath | Ground, density: Expr) -> dict[str, Expr]:
        """The compartment's own mobility, times the drop of the potentials across a thin layer."""
        site, past, start = self._now.site.at(k), self._past.at(k), self._layout.start.at(k)
        mobilities = [transport.nernst_planck(past, self._diffusion(k))]
        solution = self._solution(k, face.concentrations) if isinstance(face, Bath) else None
        drops = self._drops(k, face.potential, solution)
        self.anchors[CHARGE] += density
        if isinstance(face, Bath) and solution and transport.flows(self._layout.tissue, k):
            like_inside = water.immobile_amount(k) / start.volume_fraction
            impermeant = like_inside if face.impermeant is None else site(face.impermeant)
            outside = site(face.pressure) / site.RT - impermeant - sum(solution.values())
            drops[WATER] = outside / REFERENCE_CONCENTRATION - self._now.potential(k, WATER)
            mobilities.append(transport.darcy(self._layout.tissue, past))
            self.anchors[WATER] += density
        layer = getattr(face, "layer", None)
        transfer = density * (density / THIN if layer is None else 1 / site(layer))
        gains: dict[str, Expr] = defaultdict(float)
        for mobility in mobilities:
            for (a, b), entry in mobility.items():
                gains[a] += transfer * entry * drops[b]
        return gains
