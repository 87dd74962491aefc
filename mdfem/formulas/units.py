"""Unit names, physical constants and dimensions.

Past this edge every value is in SI, where mM = mol/m^3.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import pint

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
WATER_MOLAR_VOLUME = 1.8e-5  # m^3/mol
ZERO_CELSIUS = 273.15  # K

_BASE = {
    "length": "m",
    "time": "s",
    "mass": "kg",
    "current": "A",
    "temperature": "K",
    "substance": "mol",
}

# Pint's own list would take "MV" and "Ms", which are slips of the shift key here, as
# valid megavolts and megaseconds. This one has no prefix above kilo, but for the units
# that are listed with one.
_DEFINITIONS = """
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
meter = [length] = m = metre
second = [time] = s = sec
kg = [mass]
ampere = [current] = A = amp
kelvin = [temperature] = K
mole = [substance] = mol = Mol
micron = 1e-6 * meter
angstrom = 1e-10 * meter = Å = Angstrom = ångström = Ångström
gram = 1e-3 * kg = g
dalton = gram / mole = Da
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 24 * hour
hertz = 1 / second = Hz
liter = 1e-3 * meter ** 3 = l = L = litre = Liter = Litre
cc = 1e-3 * liter
molar = mole / liter = M
osmolar = molar = Osm = osm = OsM = osM = OSM = Osmol = osmol = osmole
equivalent = mole = Eq = eq = EQ = Equiv = equiv = Val = val
newton = kg * meter / second ** 2 = N
dyne = 1e-5 * newton = dyn
pascal = newton / meter ** 2 = Pa
MPa = 1e6 * pascal
mmHg = 133.322387415 * pascal
torr = 101325 / 760 * pascal = Torr
cmH2O = 98.0665 * pascal
mmH2O = 9.80665 * pascal
atm = 101325 * pascal
bar = 1e5 * pascal
centipoise = 1e-3 * pascal * second = cP
joule = newton * meter = J
watt = joule / second = W
coulomb = ampere * second = C
volt = joule / coulomb = V
farad = coulomb / volt = F
ohm = volt / ampere = Ω = Ohm
kilohm = 1e3 * ohm = KΩ = KOhm = Kohm
megohm = 1e6 * ohm = MΩ = MOhm = Mohm = megaohm = Megohm = MegaOhm
gigohm = 1e9 * ohm = GΩ = GOhm = Gohm = gigaohm = Gigohm = GigaOhm
siemens = ampere / volt = S = mho
"""
# With a prefix, "mh" and "ph" would be times.
_WITHOUT_PREFIX = {"minute", "hour", "day", "micron", "angstrom", "cc", "kg"}
_WITHOUT_PREFIX |= {"centipoise", "MPa", "mmHg", "cmH2O", "mmH2O", "atm"}
_WITHOUT_PREFIX |= {"kilohm", "megohm", "gigohm"}

# A concentration, as in "300 mOsm". The parser tells where it is an amount.
OSMOLE = "osmolar"
EQUIVALENT = "equivalent"  # its size here is that for a valence of 1
# Units whose names may also be those of gates, such as g, mbar and neq.
YIELD_TO_GATES = {
    EQUIVALENT,
    "gram",
    "dalton",
    "day",
    "cc",
    "dyne",
    "atm",
    "bar",
    "centipoise",
}


@dataclass(frozen=True)
class Dimension:
    """Exponents of length, time, mass, current, temperature and amount of substance."""

    exponents: tuple[float, ...] = (0.0,) * len(_BASE)

    def power_of(self, base: str) -> float:
        """The exponent of a base dimension, such as "length"."""
        return self.exponents[list(_BASE).index(base)]

    def __mul__(self, other: "Dimension") -> "Dimension":
        pairs = zip(self.exponents, other.exponents, strict=True)
        return Dimension(tuple(round(a + b, 9) for a, b in pairs))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(tuple(round(a * power, 9) for a in self.exponents))

    def __str__(self) -> str:
        if self in _named():
            return _named()[self]
        return f"a quantity in {self.si_unit}"

    @property
    def si_unit(self) -> str:
        powers = zip(_BASE.values(), self.exponents, strict=True)
        return " ".join(unit if p == 1 else f"{unit}^{p:g}" for unit, p in powers if p)


NUMBER = Dimension()


@cache
def _registry() -> pint.UnitRegistry:
    return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


@lru_cache(maxsize=4096)
def _prefix_and_stem(name: str) -> tuple[str, str] | None:
    readings = _registry().parse_unit_name(name)
    if not readings:
        return None
    prefix, stem, _ = readings[0]
    # Pint takes a final s for a plural, which would make "mms" a length.
    if name.endswith("s") and len(name) < 4 and stem != "second" and name != "hrs":
        return None
    if prefix and stem in _WITHOUT_PREFIX:
        return None
    return prefix, stem


def stem_of(name: str) -> str | None:
    """The full name of a unit without its prefix: "volt" for "mV"."""
    parts = _prefix_and_stem(name)
    return parts[1] if parts else None


@lru_cache(maxsize=4096)
def find_unit(name: str) -> tuple[float, Dimension] | None:
    """The size in SI and the dimension of a unit's name; None if it names no unit."""
    if (parts := _prefix_and_stem(name)) is None:
        return None
    size, base = _registry().get_root_units("".join(parts))
    exponents = [float(base.dimensionality.get(f"[{b}]", 0)) for b in _BASE]
    return float(size), Dimension(tuple(exponents))


@cache
def dimension_of(unit: str) -> Dimension:
    """The dimension of a unit that the source code spells, such as "S m^-2"."""
    result = NUMBER
    for factor in unit.split():
        name, _, power = factor.partition("^")
        found = find_unit(name)
        assert found is not None, name
        result *= found[1] ** float(power or 1)
    return result


@cache
def _named() -> dict[Dimension, str]:
    names = {
        "": "a plain number",
        "m": "a length (such as mm)",
        "s": "a time (such as ms)",
        "K": "a temperature (K or °C)",
        "V": "a voltage (such as mV)",
        "M": "a concentration (such as mM)",
        "Pa": "a pressure (such as kPa)",
        "s^-1": "a rate (such as 1/ms)",
        "m^-1": "an area per volume (such as 1/cm)",
        "m s^-1": "a velocity or permeability (such as cm/s)",
        "m^2": "an area (such as mm^2)",
        "C": "an electric charge (for Celsius write °C or degC)",
        "mol": "an amount (a concentration is per volume, as in mmol/l or mEq/l)",
        "mol kg^-1": (
            "an amount per mass (if that is of water, write mmol/kg H2O or mM)"
        ),
        "kg m^-3": (
            "a mass per volume (divide by the molar mass, as in 90 mg/dl / 180 Da)"
        ),
        "S": (
            "a whole conductance "
            "(divide by the membrane's area, as in 10 nS / 1000 um^2)"
        ),
        "A": (
            "a whole current "
            "(divide by the area or the volume, as in 50 pA / 1000 um^2)"
        ),
        "F": (
            "a whole capacitance "
            "(divide by the membrane's area, as in 10 pF / 1000 um^2)"
        ),
        "ohm": (
            "a whole resistance "
            "(with the membrane's area, write 1 / (100 MOhm * 1000 um^2))"
        ),
        "ohm m": "a resistivity (write its inverse, as in 1 / (300 ohm cm))",
        "ohm m^2": (
            "a specific resistance (write its inverse, as in 1 / (20 kohm cm^2))"
        ),
        "m^2 s^-1": "a diffusion coefficient (such as cm^2/s)",
        "M s^-1": "a concentration per time (such as mM/s)",
        "S m^-2": "a conductance per area (such as mS/cm^2)",
        "S m^-1": "a conductivity (such as S/m)",
        "F m^-2": "a capacitance per area (such as uF/cm^2)",
        "A m^-2": "a current per area (such as uA/cm^2)",
        "A m^-3": "a current per volume (such as uA/mm^3)",
        "mol m^-2 s^-1": "a flux (such as mol/(m^2 s))",
        "Pa s m^-2": "a hydraulic resistivity (such as Pa s/m^2)",
        "m s^-1 Pa^-1": "a water permeability (such as m/(s Pa))",
        "m s^-1 M^-1": "an osmotic permeability (such as cm/(s mM))",
    }
    return {dimension_of(unit): name for unit, name in names.items()}
