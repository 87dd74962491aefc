"""What each field of a result is: its name in words, its unit and its colours."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.model.names import FLUX, GATE, STATE, WATER
from mdfem.model.states import unit_as_given
from mdfem.results.result import Result

BRIEF = 0.1  # s. A shorter run reads better in ms and m/s.
HEADLINE = 6  # how many fields a figure shows unless it is told which
WAVE_KINDS = ("arrival", "duration", "wave speed")

_MOST_TELLING = (
    "membrane potential",
    "concentration",
    "potential",
    "volume fraction",
    "arrival",
    "pressure",
    "flow speed",
)


@dataclass(frozen=True)
class Quantity:
    """Fields of one `kind` and `owner` share a panel; `member` tells them apart."""

    title: str
    unit: str
    kind: str
    owner: str = ""
    member: str = ""
    colours: str = "viridis"
    signed: bool = False  # zero is the middle of its colour map
    factor: float = 1.0  # from the stored unit to `unit`

    @property
    def label(self) -> str:
        return self.with_unit(self.title)

    def with_unit(self, text: str) -> str:
        if self.unit:
            return f"{text} ({self.unit})"
        return text

    def shown(self, values: Array) -> Array:
        """Stored values in this unit; of a vector, its length."""
        if values.ndim == 2:
            values = np.linalg.norm(values, axis=1)
        return self.factor * values


class Catalogue:
    """The quantities of one result.

    An ion's or a compartment's name may hold underscores, so the names of fields are
    built from the case, and not taken apart.
    """

    def __init__(self, result: Result) -> None:
        compartments = result.case["compartments"]
        self._ions = list(result.case["ions"])
        self._compartments = list(compartments)
        self._outside = next(
            name for name, table in compartments.items() if "membrane" not in table
        )
        self.time = Quantity("time", "s", "time")
        speed = Quantity("wave speed", "mm/min", "wave speed")
        if 0 < result.times[-1] < BRIEF:
            self.time = Quantity("time", "ms", "time", factor=1e3)
            speed = Quantity("wave speed", "m/s", "wave speed", factor=1 / 6e4)
        unit, factor = self.time.unit, self.time.factor
        self._known = {
            "arrival_s": Quantity(
                "arrival time", unit, "arrival", colours="plasma", factor=factor
            ),
            "duration_s": Quantity(
                "duration", unit, "duration", colours="cividis", factor=factor
            ),
            "speed_mm_per_min": speed,
        }
        for name in compartments:
            self._known |= _of_compartment(name, self._ions, name == self._outside)
        for name, table in result.case.get("states", {}).items():
            unit = unit_as_given(table)
            self._known[STATE + name] = Quantity(name, unit, name, member=name)

    def __getitem__(self, name: str) -> Quantity:
        if name in self._known:
            return self._known[name]
        if name.startswith(FLUX):
            unit = "m/s" if name.endswith(f"_{WATER}") else "mol/(m² s)"
            flux = name.removeprefix(FLUX).replace("_", " ")
            title = f"outward flux, {flux}"
            return Quantity(title, unit, title, member=flux, colours="cividis")
        gate = name.removeprefix(GATE).replace("_", " ")
        return Quantity(f"gate {gate}", "", "gate", member=gate, colours="cividis")

    def moment(self, seconds: float) -> str:
        return f"t = {self.time.factor * seconds:.6g} {self.time.unit}"

    def headline(self, names: Sequence[str], read: Callable[[str], Array]) -> list[str]:
        """The few fields that say most: the best of each kind, then the second best."""
        changes = {name: _change(self[name].shown(read(name))) for name in names}
        varying = [name for name in names if changes[name]]
        names = self._unrepeated(varying or names)

        def within_its_kind(name: str) -> tuple[bool, float]:
            return not self._is_measured(self[name]), -changes[name]

        ranks = {}
        seen = Counter[str]()
        for name in sorted(names, key=within_its_kind):
            kind = self[name].kind
            seen[kind] += 1
            ranks[name] = seen[kind], [*_MOST_TELLING, kind].index(kind)
        return sorted(names, key=ranks.__getitem__)[:HEADLINE]

    def without_repeats(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        """Leave out what the other fields imply, and wave maps that are empty."""
        filled = [name for name, values in fields.items() if np.isfinite(values).any()]
        return {name: fields[name] for name in self._unrepeated(filled or list(fields))}

    def place(self, name: str, default: int) -> int:
        """Where a field's ion or compartment is in the case, which sets its colour."""
        quantity = self[name]
        members = self._compartments
        if quantity.kind == "concentration":
            members = self._ions
        if quantity.member in members:
            return members.index(quantity.member)
        return default

    def _unrepeated(self, names: Sequence[str]) -> Sequence[str]:
        kinds = Counter(self[name].kind for name in names)

        def is_implied(quantity: Quantity) -> bool:
            is_outside = quantity.owner == self._outside
            if quantity.kind == "potential":
                return not is_outside and "membrane potential" in kinds
            if quantity.kind == "volume fraction":
                return is_outside and kinds["volume fraction"] > 1
            return quantity.kind in ("duration", "wave speed") and "arrival" in kinds

        return [name for name in names if not is_implied(self[name])]

    def _is_measured(self, quantity: Quantity) -> bool:
        """Experiments measure the cells' swelling, and all else outside the cells."""
        if quantity.kind == "volume fraction":
            return quantity.owner != self._outside
        return quantity.owner == self._outside


def _of_compartment(
    name: str, ions: Sequence[str], is_outside: bool
) -> dict[str, Quantity]:
    def quantity(
        kind: str,
        unit: str,
        colours: str,
        owner: str = "",
        signed: bool = False,
        factor: float = 1.0,
    ) -> Quantity:
        title = f"{kind}, {name}"
        return Quantity(title, unit, kind, owner, name, colours, signed, factor)

    potential = quantity("potential", "mV", "magma")
    if is_outside:
        potential = quantity("potential", "mV", "RdBu_r", owner=name, signed=True)
    found = {
        f"phi_{name}_mV": potential,
        f"vm_{name}_mV": quantity("membrane potential", "mV", "magma"),
        f"alpha_{name}": quantity("volume fraction", "", "YlGnBu", owner=name),
        f"p_{name}_Pa": quantity("pressure", "kPa", "PuOr_r", signed=True, factor=1e-3),
        f"u_{name}_um_per_s": quantity("flow speed", "µm/s", "cividis"),
    }
    for axis in "xyz":
        flow = quantity(f"flow along {axis}", "µm/s", "BrBG", signed=True)
        found[f"u{axis}_{name}_um_per_s"] = flow
    for ion in ions:
        found[f"{ion}_{name}_mM"] = Quantity(
            f"{ion}, {name}", "mM", "concentration", owner=name, member=ion
        )
    return found


def _change(values: Array) -> float:
    """The range of a field over its size, or 0 if it is round-off."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0
    size = np.abs(finite).max()
    if np.ptp(finite) <= 1e-9 * max(size, 1e-3):
        return 0.0
    return float(np.ptp(finite) / size)
