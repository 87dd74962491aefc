"""The choice of unknowns, and the state of the tissue that they describe.

Whatever is transported has its potential as the unknown, so that transport is linear in the unknowns and the
rest can be eliminated node by node. Potentials are in RT/F, and water potentials in RT c0.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mdfem.equations import fields, transport, water
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.formulas.units import GAS_CONSTANT
from mdfem.model.inputs import Symbols
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue
from mdfem.schema.table import walk
from mdfem.scheme.system import Direction

# Species beside the ions and WATER. They hold spaces, so that no ion can have their names.
CHARGE = "electric charge"
VOLUME = "volume fraction"

type Slot = tuple[str, str]  # (compartment, species)


@dataclass(frozen=True)
class State:
    site: Site
    water_potentials: dict[str, Expr]  # psi / (RT c0)
    pressures: dict[str, Expr]  # Pa

    def potential(self, compartment: str, species: str) -> Expr:
        """The electrochemical potential of an ion over RT, less its constant, or that of water or charge."""
        site = self.site.at(compartment)
        if species == WATER:
            return self.water_potentials[compartment]
        electric = site.potential / site.thermal_voltage
        return (
            electric
            if species == CHARGE
            else site.log_inside(species) + site.valence(species) * electric
        )


class Layout:
    """Which unknowns a tissue has. `meshed` is false for points that exchange nothing with one another."""

    def __init__(self, tissue: Tissue, meshed: bool, closed: bool) -> None:
        self.tissue, self.meshed, self.closed = tissue, meshed, closed
        self.outside, self.cells = tissue.extracellular, list(tissue.membranes)
        self.frozen = tissue.limits.bidomain
        self.charged = any(ion.valence for ion in tissue.ions.values())

        self.symbols = Symbols({id(value): key for key, value in walk(tissue)})
        valences = {name: ion.valence for name, ion in tissue.ions.items()}
        thermal_energy = self.symbols.number("RT", GAS_CONSTANT * tissue.temperature)
        place = Site(self.symbols, valences, self.outside, thermal_energy, self.outside)
        self.place = place.holding(
            areas={k: place(m.area) for k, m in tissue.membranes.items()}
        )
        self.start = fields.site_of(
            tissue, self.place, lambda name: Symbol(fields.START + name)
        )

        names = list(tissue.compartments)
        self.flowing = [k for k in names if meshed and transport.flows(tissue, k)]
        if self.flowing and self.outside not in self.flowing:
            self.flowing.append(
                self.outside
            )  # it needs a pressure, even if nothing flows in it
        self.mobile = [
            k
            for k in names
            if meshed and (transport.diffuses(tissue, k) or k in self.flowing)
        ]
        self.slots, self.transported = self._slots()

    def _slots(self) -> tuple[list[Slot], int]:
        """The unknowns, transported ones first, in an order in which each has a safe pivot."""
        still = [k for k in (*self.cells, self.outside) if k not in self.mobile]
        has_potential = self.meshed or (
            self.tissue.bath is not None and not self.closed
        )
        mobile_charges = [(k, CHARGE) for k in self.mobile if self.charged]
        still_charges = [
            (k, CHARGE)
            for k in still
            if self.charged and (k in self.cells or has_potential)
        ]
        if self.frozen:
            return mobile_charges + still_charges, len(mobile_charges)
        moving = [(k, ion) for k in self.mobile for ion in self.tissue.ions] + [
            (k, WATER) for k in self.flowing
        ]
        local = [(k, ion) for k in still for ion in self.tissue.ions]
        return moving + local + mobile_charges + [
            (k, VOLUME) for k in self.cells
        ] + still_charges, len(moving)

    def state(self, unknown: Callable[[Slot], Expr]) -> State:
        """The state that the unknowns describe."""
        tissue, start, thermal_voltage = (
            self.tissue,
            self.start,
            self.place.thermal_voltage,
        )
        outside = (
            unknown((self.outside, CHARGE))
            if (self.outside, CHARGE) in self.slots
            else 0.0
        )
        potentials, voltages = {self.outside: outside}, {}
        for k in self.cells:
            if not self.charged:
                voltages[k] = start.at(k).voltage / thermal_voltage
            else:
                voltages[k] = unknown((k, CHARGE)) - (
                    outside if k in self.mobile else 0
                )
            potentials[k] = (
                unknown((k, CHARGE))
                if self.charged and k in self.mobile
                else outside + voltages[k]
            )

        def log_concentration(k: str, ion: str) -> Expr:
            if self.frozen:
                return start.at(k).log_inside(ion)
            return unknown((k, ion)) - (
                start.valence(ion) * potentials[k] if k in self.mobile else 0
            )

        cells = {
            k: start.at(k).volume_fraction if self.frozen else unknown((k, VOLUME))
            for k in self.cells
        }
        site = self.place.holding(
            log_concentrations={
                (k, i): log_concentration(k, i)
                for k in tissue.compartments
                for i in tissue.ions
            },
            fractions=water.all_fractions(tissue, self.place, cells),
            potentials={k: thermal_voltage * value for k, value in potentials.items()},
            voltages={k: thermal_voltage * value for k, value in voltages.items()},
        )
        return self._with_water(site, {k: unknown((k, WATER)) for k in self.flowing})

    def _with_water(
        self, site: Site, known: dict[str, Expr], pressure: Expr = 0.0
    ) -> State:
        """Add water potentials: those known, and the others from the extracellular pressure."""
        unit, osmotic = (
            site.RT * REFERENCE_CONCENTRATION,
            water.osmotic_pressure(site.at(self.outside)),
        )
        outside = known.get(self.outside, (pressure - osmotic) / unit)
        drives = water.water_drives(self.tissue, self.place, site)
        drives |= {k: unit * (known[k] - outside) for k in self.cells if k in known}
        potentials = {self.outside: outside} | {
            k: outside + drive / unit for k, drive in drives.items()
        }
        pressure = unit * outside + osmotic if known else pressure
        pressures = {
            k: pressure + tension
            for k, tension in water.tensions(self.tissue, self.place, site).items()
        }
        shown = any(
            transport.flows(self.tissue, k) for k in pressures
        ) or water.has_tension(self.tissue)
        return State(
            site.holding(water_drives=drives),
            potentials | known,
            pressures if shown else {},
        )

    def from_fields(self) -> list[Expr]:
        """The unknowns, in symbols that are named like the fields: the inverse of `state`."""
        site = fields.site_of(self.tissue, self.place)
        state = self._with_water(
            site, {}, Symbol(fields.pressure(self.outside)) if self.flowing else 0.0
        )

        def unknown(k: str, species: str) -> Expr:
            if species == VOLUME:
                return site.at(k).volume_fraction
            if k in self.mobile or (k, species) == (self.outside, CHARGE):
                return state.potential(k, species)
            return (
                site.at(k).voltage / site.thermal_voltage
                if species == CHARGE
                else site.at(k).log_inside(species)
            )

        return [unknown(*slot) for slot in self.slots]

    def raised(self, compartments: list[str]) -> Direction:
        """Raises the electric potential of these compartments by RT/F at fixed concentrations.

        Cells without transport follow the extracellular space, since their unknown is the voltage.
        """
        direction = {}
        for index, (k, species) in enumerate(self.slots):
            if k in compartments and species == CHARGE:
                direction[index] = 1.0
            elif k in compartments and k in self.mobile and species in self.tissue.ions:
                direction[index] = float(self.tissue.ions[species].valence)
        return {index: change for index, change in direction.items() if change}

    def pressed(self, compartments: list[str]) -> Direction:
        """Raises the pressure of these compartments by RT c0."""
        return {self.slots.index((k, WATER)): 1.0 for k in compartments}
