"""The running budget of ions and free energy, and the checks that it balances."""

from typing import Any

import numpy as np

from mdfem.scheme.system import Budget
from mdfem.solver.finish import Report
from mdfem.solver.stepper import Step

ROUND_OFF = 1e-13  # of the free energy; a smaller breach counts as none
ALARM = 1e-9  # a larger drift or breach is reported as a warning


class Ledger:
    """All entries are means over the tissue's volume, so they do not depend on the mesh's dimension."""

    def __init__(self, budget: Budget, first: Report, thermal_energy: float) -> None:
        self._latest, self._at_start = first, first.totals.tolist()
        self._supplied = self._supplied_before = [0.0] * len(budget.totals)
        self._scale = thermal_energy * first.totals.sum() + abs(first.energy)
        self.ion_drift = self.energy_violation = self._breach = 0.0
        kinds = np.array(
            [dissipation.kind for dissipation in budget.dissipations], dtype=str
        )
        passive, active, outside = (
            1.0 * (kinds == kind) for kind in ("passive", "active", "external")
        )
        self._groups = np.vstack(
            [passive + active, passive, active, -outside, np.diag(1 - 2 * outside)]
        )
        names = ["I_mem", "I_mem_passive", "I_mem_active", "supply"]
        names += [
            f"{'supply' if d.kind == 'external' else 'I'}_{d.name}"
            for d in budget.dissipations
        ]
        self.columns = [
            *(f"{ion}_total_mM" for ion in budget.totals),
            *(f"{ion}_supplied_mM" for ion in budget.totals),
            "G_J_per_m3",
            *(f"{name}_W_per_m3" for name in ("I_bulk", *names)),
            "energy_violation",
        ]

    def enter(self, step: Step) -> None:
        """Check a step: each ion's total changes by its supply, and G falls by at least what is dissipated.

        A passive mechanism that gains free energy balances the books, but is a breach all the same.
        """
        report = self._latest = step.report
        supplied, ions = (
            [],
            zip(
                self._supplied,
                self._supplied_before,
                report.supplies.tolist(),
                strict=True,
            ),
        )
        for latest, before, rate in ions:
            supplied.append(
                latest + step.memory * (latest - before) + step.length * rate
            )
        self._supplied, self._supplied_before = supplied, self._supplied
        for total, added, at_start in zip(
            report.totals.tolist(), supplied, self._at_start, strict=True
        ):
            self.ion_drift = max(
                self.ion_drift, abs(total - added - at_start) / max(total, at_start)
            )
        excess = report.change + step.length * (
            report.bulk + sum(report.dissipations.tolist())
        )
        self._scale = max(
            self._scale, abs(report.energy)
        )  # a tissue may start all but empty
        breach = (max(excess, 0.0) + step.length * report.uphill) / self._scale
        self._breach = float(breach) if breach > ROUND_OFF else 0.0
        self.energy_violation = max(self.energy_violation, self._breach)

    def row(self) -> list[float]:
        """The values of `columns` after the last step."""
        report = self._latest
        rates = (self._groups @ report.dissipations).tolist()
        return [
            *report.totals.tolist(),
            *self._supplied,
            report.energy,
            report.bulk,
            *rates,
            self._breach,
        ]

    def warnings(self) -> list[str]:
        found = []
        if self.ion_drift > ALARM:
            found.append(f"an ion's total is off by {self.ion_drift:.2g} of itself")
        if self.energy_violation > ALARM:
            found.append(
                f"the energy inequality was breached by {self.energy_violation:.2g}; "
                "`mdfem check` finds a passive mechanism that gains free energy"
            )
        return found

    def state(self) -> dict[str, Any]:
        ions = [self._at_start, self._supplied, self._supplied_before]
        return {
            "ions": ions,
            "scale": self._scale,
            "ion_drift": self.ion_drift,
            "energy_violation": self.energy_violation,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._at_start, self._supplied, self._supplied_before = state["ions"]
        self._scale, self.ion_drift, self.energy_violation = (
            state["scale"],
            state["ion_drift"],
            state["energy_violation"],
        )
