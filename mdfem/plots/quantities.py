"""What each field of a result is: its name in words, its unit, and the colours that suit it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.results.result import Result

BRIEF = 0.1  # s. A shorter run reads better in ms and m/s.
HEADLINE = 6  # how many fields a figure shows unless it is told which


@dataclass(frozen=True)
class Quantity:
    """`kind` and `owner` say which fields share a panel of curves, and `member` tells them apart there."""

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
        return f"{text} ({self.unit})" if self.unit else text

    def shown(self, values: Array) -> Array:
        """Stored values in this unit; of a vector, its length."""
        return self.factor * (
            np.linalg.norm(values, axis=1) if values.ndim == 2 else values
        )


class Catalogue:
    """The quantities of one result. Names may hold underscores, so they are built from the case."""

    def __init__(self, result: Result) -> None:
        ions, compartments = result.case["ions"], result.case["compartments"]
        self._outside = next(
            k for k, table in compartments.items() if "membrane" not in table
        )
        self._ions, self._compartments = list(ions), list(compartments)
        brief = 0 < result.times[-1] < BRIEF
        clock, per_second = ("ms", 1e3) if brief else ("s", 1.0)
        speed, per_speed = ("m/s", 1 / 6e4) if brief else ("mm/min", 1.0)
        self.time = Quantity("time", clock, "time", factor=per_second)
        known = self._known = {
            "arrival_s": Quantity(
                "arrival time", clock, "arrival", colours="plasma", factor=per_second
            ),
            "duration_s": Quantity(
                "duration", clock, "duration", colours="cividis", factor=per_second
            ),
            "speed_mm_per_min": Quantity(
                "wave speed", speed, "wave speed", factor=per_speed
            ),
        }
        for k in compartments:
            outside = k == self._outside
            for ion in ions:
                known[f"{ion}_{k}_mM"] = Quantity(
                    f"{ion}, {k}", "mM", "concentration", k, ion
                )
            known[f"phi_{k}_mV"] = Quantity(
                f"potential, {k}",
                "mV",
                "potential",
                k * outside,
                k,
                "RdBu_r" if outside else "magma",
                outside,
            )
            known[f"vm_{k}_mV"] = Quantity(
                f"membrane potential, {k}", "mV", "membrane potential", "", k, "magma"
            )
            known[f"alpha_{k}"] = Quantity(
                f"volume fraction, {k}", "", "volume fraction", k, k, "YlGnBu"
            )
            known[f"p_{k}_Pa"] = Quantity(
                f"pressure, {k}", "kPa", "pressure", "", k, "PuOr_r", True, 1e-3
            )
            known[f"u_{k}_um_per_s"] = Quantity(
                f"flow speed, {k}", "µm/s", "flow speed", "", k, "cividis"
            )
            for axis in "xyz":
                kind = f"flow along {axis}"
                known[f"u{axis}_{k}_um_per_s"] = Quantity(
                    f"{kind}, {k}", "µm/s", kind, "", k, "BrBG", True
                )

    def __getitem__(self, name: str) -> Quantity:
        gate = name.removeprefix("gate_").replace("_", " ")
        return self._known.get(name) or Quantity(
            f"gate {gate}", "", "gate", "", gate, "cividis"
        )

    def moment(self, seconds: float) -> str:
        return f"t = {self.time.factor * seconds:.6g} {self.time.unit}"

    def headline(self, names: Sequence[str], read: Callable[[str], Array]) -> list[str]:
        """The few fields that say most, best first."""
        kinds = [
            "membrane potential",
            "concentration",
            "potential",
            "volume fraction",
            "arrival",
        ]
        kinds += ["pressure", "flow speed"]
        ranks, seen = {}, dict[str, int]()
        changes = {name: _change(self[name].shown(read(name))) for name in names}
        names = self._unrepeated([name for name in names if changes[name]] or names)
        for name in sorted(
            names, key=lambda name: (not self._leads(self[name]), -changes[name])
        ):
            kind = self[name].kind
            seen[kind] = seen.get(kind, 0) + 1
            ranks[name] = (
                seen[kind],
                kinds.index(kind) if kind in kinds else len(kinds),
            )
        return sorted(names, key=ranks.__getitem__)[:HEADLINE]

    def without_repeats(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        """Leave out what the other fields imply, and wave maps that are empty."""
        filled = [name for name, values in fields.items() if np.isfinite(values).any()]
        return {name: fields[name] for name in self._unrepeated(filled or list(fields))}

    def place(self, name: str, default: int) -> int:
        """The position in the case of a field's ion or compartment, which keeps its colour in all panels."""
        quantity = self[name]
        members = self._ions if quantity.kind == "concentration" else self._compartments
        return members.index(quantity.member) if quantity.member in members else default

    def _unrepeated(self, names: Sequence[str]) -> Sequence[str]:
        kinds = [self[name].kind for name in names]

        def implied(quantity: Quantity) -> bool:
            if quantity.kind == "potential":
                return quantity.owner != self._outside and "membrane potential" in kinds
            if quantity.kind == "volume fraction":
                return (
                    quantity.owner == self._outside and kinds.count(quantity.kind) > 1
                )
            return quantity.kind in ("duration", "wave speed") and "arrival" in kinds

        return [name for name in names if not implied(self[name])]

    def _leads(self, quantity: Quantity) -> bool:
        """Experiments measure ions and potential outside the cells, and the swelling of the cells."""
        return (quantity.owner == self._outside) != (quantity.kind == "volume fraction")


def _change(values: Array) -> float:
    """The range of a field over its size, or 0 if it is round-off."""
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) <= 1e-9 * max(np.abs(finite).max(), 1e-3):
        return 0.0
    return float(np.ptp(finite) / np.abs(finite).max())
