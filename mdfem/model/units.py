"""Unit names, physical constants and dimensions. Past this edge every value is in SI, where mM = mol/m^3."""

from dataclasses import dataclass
from functools import cache, lru_cache

import pint

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
WATER_MOLAR_VOLUME = 1.8e-5  # m^3/mol
ZERO_CELSIUS = 273.15  # K

_BASE = {"length": "m", "time": "s", "mass": "kg", "current": "A", "temperature": "K", "substance": "mol"}

# Pint's own list would take "MV" and "Ms", which are slips of the shift key here, as valid megavolts and
# megaseconds. This one has no prefix above kilo.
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
mole = [substance] = mol
micron = 1e-6 * meter
minute = 60 * second = min
hour = 3600 * second = h = hr
hertz = 1 / second = Hz
liter = 1e-3 * meter ** 3 = l = L = litre
molar = mole / liter = M
newton = kg * meter / second ** 2 = N
pascal = newton / meter ** 2 = Pa
MPa = 1e6 * pascal
mmHg = 133.322387415 * pascal
joule = newton * meter = J
watt = joule / second = W
coulomb = ampere * second = C
volt = joule / coulomb = V
farad = coulomb / volt = F
ohm = volt / ampere = Ω = Ohm
siemens = ampere / volt = S = mho
"""
_WITHOUT_PREFIX = ("minute", "hour", "micron", "kg", "MPa", "mmHg")  # or "mh" and "ph" would be times


@dataclass(frozen=True)
class Dimension:
    """Exponents of length, time, mass, current, temperature and amount of substance."""

    exponents: tuple[float, ...] = (0.0,) * len(_BASE)

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(tuple(round(a + b, 9) for a, b in zip(self.exponents, other.exponents, strict=True)))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(tuple(round(a * power, 9) for a in self.exponents))

    def __str__(self) -> str:
        if self in _named():
            return _named()[self]
        powers = zip(_BASE.values(), self.exponents, strict=True)
        return "a quantity in " + " ".join(unit if p == 1 else f"{unit}^{p:g}" for unit, p in powers if p)


NUMBER = Dimension()


@cache
def _registry() -> pint.UnitRegistry:
    return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


@lru_cache(maxsize=4096)
def find_unit(name: str) -> tuple[float, Dimension] | None:
    """The size in SI and the dimension of one unit's name, or None if it names no unit."""
    readings = _registry().parse_unit_name(name)
    # Pint takes a final s for a plural, which would make "mms" a length and "Ms" a concentration.
    if not readings or (name.endswith("s") and len(name) < 4 and readings[0][1] != "second"):
        return None
    prefix, stem, _ = readings[0]
    if prefix and stem in _WITHOUT_PREFIX:
        return None
    size, base = _registry().get_root_units(prefix + stem)
    return float(size), Dimension(tuple(float(base.dimensionality.get(f"[{b}]", 0)) for b in _BASE))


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
