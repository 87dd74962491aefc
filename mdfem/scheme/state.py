"""The choice of unknowns, and the state of the tissue that they describe.

Whatever is transported has its potential as the unknown, so that transport is linear
in the unknowns and the rest can be eliminated node by node.

    species    the unknown, if the compartment is mobile    and if it is not
    an ion     mu / RT                                      ln(c / c0)
    CHARGE     phi, in RT/F                                 the voltage, in RT/F
    WATER      psi, in RT c0, if it flows                   none
    VOLUME     alpha, for cells                             the same
    a state    asinh(value / size)                          the same
"""

from collections.abc import Callable
from dataclasses import dataclass

import ufl

from mdfem.equations import balances, water
from mdfem.equations.free_energy import chemical_potential
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol, symbols_in
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site, fraction_symbol
from mdfem.model.tissue import Tissue
from mdfem.schema.symbols import Symbols
from mdfem.schema.table import walk
from mdfem.scheme import fields
from mdfem.scheme.flow import POTENTIAL, FlowChange, flow_change
from mdfem.scheme.slots import CHARGE, OWN, VOLUME, Slot, of_state
from mdfem.scheme.system import Direction


@dataclass(frozen=True)
class State:
    """A site, and what only water feels there."""

    site: Site
    water_potentials: dict[str, Expr]  # psi / (RT c0)
    pressures: dict[str, Expr]  # Pa; empty where nothing flows and nothing is tense

    def potential(self, compartment: str, species: str) -> Expr:
        """What drives an ion, water or charge: mu / RT, psi / (RT c0), F phi / RT."""
        site = self.site.at(compartment)
        if species == WATER:
            return self.water_potentials[compartment]
        if species == CHARGE:
            return site.potential / site.thermal_voltage
        return chemical_potential(site, species)


class Layout:
    """Which unknowns a tissue has: `slots`, of which the first `transported` move.

    `meshed` is false for points that exchange nothing with one another. `closed` leaves
    out stimuli and all exchange with the outside.
    """

    def __init__(self, tissue: Tissue, meshed: bool, closed: bool) -> None:
        self.tissue = tissue
        self.meshed = meshed
        self.closed = closed
        self.outside = tissue.extracellular
        self.cells = list(tissue.membranes)
        self.is_bidomain = tissue.limits.bidomain
        self.charged = tissue.is_charged
        self.symbols = Symbols({id(value): key for key, value in walk(tissue)})

        self.blank_site = self._blank_site()  # has parameters, but no state
        self.start_site = fields.site_of(
            tissue, self.blank_site, lambda name: Symbol(fields.START + name)
        )

        self.flowing = self._flowing()  # the compartments with a water potential
        self.mobile = []  # those within which anything moves
        for k in tissue.compartments:
            if meshed and (tissue.diffuses(k) or k in self.flowing):
                self.mobile.append(k)
        self.flow_changes: dict[str, FlowChange] = {}
        for k in filter(tissue.flows, self.flowing):
            change = flow_change(tissue, self.start_site.at(k), self.symbols.numbers)
            if change is not None:
                self.flow_changes[k] = change

        moving, local = self._slots()
        self.slots = moving + local + list(map(of_state, tissue.states))
        self.transported = len(moving)

    def _blank_site(self) -> Site:
        tissue = self.tissue
        mechanisms = []
        for k in self.cells:
            mechanisms += [f"{k}_{name}" for name in tissue.compartments[k].mechanisms]
        site = Site(
            _symbols=self.symbols,
            _valences={name: ion.valence for name, ion in tissue.ions.items()},
            _extracellular=self.outside,
            RT=self.symbols.number("RT", GAS_CONSTANT * tissue.temperature),
            compartment=self.outside,
            _solutes={k: tissue.solutes_in(k) for k in tissue.compartments},
            _traced=tissue.traced,
            _declared=tissue.states,
            _mechanisms=mechanisms,
        )
        fractions = {k: fraction_symbol(k) for k in tissue.compartments}
        areas, following = {}, []
        for k, membrane in tissue.membranes.items():
            areas[k] = site.volumes_only(fractions).at(k)(membrane.area)
            if symbols_in(areas[k]) & {*fractions.values()}:
                following.append(k)
        return site.holding(areas=areas, areas_follow=following)

    def _flowing(self) -> list[str]:
        flowing = list(filter(self.tissue.flows, self.tissue.compartments))
        if not (self.meshed and flowing):
            return []
        # The extracellular space needs a pressure even if that drives no flow there.
        # The cells' flow then fixes it, so it has to be eliminated after theirs.
        if not self.tissue.follows_pressure(self.outside):
            flowing = [k for k in flowing if k != self.outside] + [self.outside]
        return flowing

    def _slots(self) -> tuple[list[Slot], list[Slot]]:
        """Transported and local unknowns, in an order that gives each a safe pivot."""
        still = [k for k in (*self.cells, self.outside) if k not in self.mobile]
        mobile_charges, still_charges = [], []
        if self.charged:
            is_bathed = self.tissue.bath is not None and not self.closed
            mobile_charges = [(k, CHARGE) for k in self.mobile]
            for k in still:
                if k in self.cells or self.meshed or is_bathed:
                    still_charges.append((k, CHARGE))
        if self.is_bidomain:
            return mobile_charges, still_charges

        moving = [(k, ion) for k in self.mobile for ion in self.tissue.solutes_in(k)]
        moving += [(k, WATER) for k in self.flowing]
        for k, change in self.flow_changes.items():
            moving += [(k, name) for name in change.quantities_at_start]
        still_ions = [(k, ion) for k in still for ion in self.tissue.solutes_in(k)]
        volumes = [(k, VOLUME) for k in self.cells]
        return moving, still_ions + mobile_charges + volumes + still_charges

    def state(self, unknown: Callable[[Slot], Expr]) -> State:
        """The state that the unknowns describe."""
        potentials, voltages = self._electric_state(unknown)

        log_concentrations = {}
        for k, ion in self.tissue.solutes:
            if self.is_bidomain:
                logarithm = self.start_site.at(k).log_inside(ion)
            elif k in self.mobile:
                valence = self.tissue.ions[ion].valence
                logarithm = unknown((k, ion)) - valence * potentials[k]
            else:
                logarithm = unknown((k, ion))
            log_concentrations[k, ion] = logarithm
        states = {}
        for name in self.tissue.states:
            states[name] = self.size_of(name) * ufl.sinh(unknown(of_state(name)))

        if self.is_bidomain:
            of_cells = {k: self.start_site.at(k).volume_fraction for k in self.cells}
        else:
            of_cells = {k: unknown((k, VOLUME)) for k in self.cells}

        thermal_voltage = self.blank_site.thermal_voltage
        site = self.blank_site.holding(
            log_concentrations=log_concentrations,
            fractions=balances.volume_fractions(self.tissue, self.blank_site, of_cells),
            potentials={k: thermal_voltage * value for k, value in potentials.items()},
            voltages={k: thermal_voltage * value for k, value in voltages.items()},
            states=states,
        )
        return self._with_water(site, {k: unknown((k, WATER)) for k in self.flowing})

    def size_of(self, name: str) -> Expr:
        """A state's unknown is like a logarithm above this size, and linear below."""
        size = self.tissue.states[name].size
        return self.symbols.number(of_state(name), size, f"states.{name}.scale")

    def _electric_state(
        self, unknown: Callable[[Slot], Expr]
    ) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """Each compartment's potential and each membrane's voltage, in RT/F."""
        outside = 0.0
        if (self.outside, CHARGE) in self.slots:
            outside = unknown((self.outside, CHARGE))
        potentials, voltages = {self.outside: outside}, {}
        for k in self.cells:
            if not self.charged:
                start = self.start_site.at(k)
                voltages[k] = start.voltage / start.thermal_voltage
                potentials[k] = outside + voltages[k]
            elif k in self.mobile:
                potentials[k] = unknown((k, CHARGE))
                voltages[k] = potentials[k] - outside
            else:
                voltages[k] = unknown((k, CHARGE))
                potentials[k] = outside + voltages[k]
        return potentials, voltages

    def _with_water(
        self, site: Site, known: dict[str, Expr], outside_pressure: Expr = 0.0
    ) -> State:
        """Add the water potentials: those `known`, or those at the pressure given."""
        unit = site.RT * REFERENCE_CONCENTRATION
        osmotic = water.osmotic_pressure(site.at(self.outside))
        if known:
            outside = known[self.outside]
            outside_pressure = unit * outside + osmotic
        else:
            outside = (outside_pressure - osmotic) / unit

        drives = water.water_drives(self.tissue, site)
        potentials = {self.outside: outside}
        for k in self.cells:
            if k in known:
                potentials[k] = known[k]
                drives[k] = unit * (known[k] - outside)
            else:
                potentials[k] = outside + drives[k] / unit

        pressures = {}
        if self.tissue.has_pressures:
            for k, tension in water.membrane_tensions(self.tissue, site).items():
                pressures[k] = outside_pressure + tension
        return State(site.holding(water_drives=drives), potentials, pressures)

    def from_fields(self) -> list[Expr]:
        """The unknowns, in symbols named like the fields: the inverse of `state`."""
        pressure = Symbol(fields.pressure(self.outside)) if self.flowing else 0.0
        site = fields.site_of(self.tissue, self.blank_site)
        state = self._with_water(site, {}, pressure)
        return [self._unknown_in(state, k, species) for k, species in self.slots]

    def _unknown_in(self, state: State, k: str, species: str) -> Expr:
        if k == OWN:
            name = species.split()[-1]
            return _asinh(state.site.state(name) / self.size_of(name))
        site = state.site.at(k)
        if species == VOLUME:
            return site.volume_fraction
        if species not in (*self.tissue.ions, WATER, CHARGE):
            return self.flow_changes[k].quantities(site)[species]
        if k in self.mobile or (k, species) == (self.outside, CHARGE):
            return state.potential(k, species)
        if species == CHARGE:
            return site.voltage / site.thermal_voltage
        return site.log_inside(species)

    def raised(self, compartments: list[str]) -> Direction:
        """Raises the potential of these compartments by RT/F, at fixed concentrations.

        Cells without transport follow the extracellular space, since their unknown is
        the voltage.
        """
        direction = {}
        for index, (k, species) in enumerate(self.slots):
            if k not in compartments:
                continue
            ion = self.tissue.ions.get(species)
            if species in (CHARGE, POTENTIAL):
                direction[index] = 1.0
            elif k in self.mobile and ion is not None and ion.valence:
                direction[index] = float(ion.valence)
        return direction

    def pressed(self, compartments: list[str]) -> Direction:
        """Raises the pressure of these compartments by RT c0."""
        return {self.slots.index((k, WATER)): 1.0 for k in compartments}


def _asinh(value: Expr) -> Expr:
    of_size = ufl.ln(abs(value) + ufl.sqrt(1 + value**2))
    return ufl.conditional(ufl.lt(value, 0), -of_size, of_size)
