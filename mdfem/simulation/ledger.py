"""The running budget of ions and free energy, and the checks that it balances."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfem.scheme.system import Budget
from mdfem.solver import Report, Step

ROUND_OFF = 1e-13  # of the free energy; a smaller breach counts as none
ALARM = 1e-9  # a larger drift or breach is reported as a warning
LEAST_SOLUTES = 1e-3  # mM: sets the scale of the energy in tissue that starts empty


@dataclass(frozen=True)
class Supply:
    """What a script's terms bring into the tissue during a step."""

    ions: list[float]  # mM/s, in the order of the budget's totals
    power: float  # W/m^3


class Ledger:
    """All entries are means over the tissue's volume, whatever the mesh.

    Attributes:
        conserved: The sums that are checked, each as (index of an ion, weight). Without
            reactions they are the single ions.
        resolution: A gap in such a sum, in mM, that counts as none.
        ion_drift: The most that one of them has been off, as a share of itself.
        transfer_energy: What changes of mesh have added to G, in J/m^3; None on a mesh
            that stays as it is.
    """

    def __init__(
        self,
        budget: Budget,
        first: Report,
        thermal_energy: float,
        mesh_follows: bool = False,
    ) -> None:
        self._budget = budget
        self._latest = first
        self._rate_names, self._rate_sums = _rates(budget)

        self._at_start: list[float] = first.totals.tolist()
        self._supplied = [0.0] * len(budget.totals)
        self._supplied_before = self._supplied  # a step ago, which BDF2 remembers
        self.ion_drift = 0.0
        ions = list(budget.totals)
        self.conserved = [
            [(ions.index(ion), weight) for ion, weight in weights.items()]
            for weights in budget.conserved.values()
        ]
        self.resolution = budget.resolution
        self._reacting = list(map(ions.index, budget.reacting))

        solutes = max(first.totals.sum(), LEAST_SOLUTES if budget.resolution else 0.0)
        self._energy_scale = thermal_energy * solutes + abs(first.energy)
        self._breach = 0.0  # in the last step
        self._worst_breach = 0.0

        self.transfer_energy = 0.0 if mesh_follows else None

        # None until a script does such a thing.
        self._energy_set: float | None = None
        self._power_of_terms: float | None = None

    @property
    def energy_violation(self) -> float | None:
        """The worst breach of the inequality; None if the model does not obey one."""
        return None if self._budget.voided else self._worst_breach

    def enter(self, step: Step, terms: Supply | None = None) -> None:
        """Book a step, and check it."""
        self._latest = step.report
        rates = step.report.supplies.tolist()
        if terms is not None:
            rates = np.add(rates, terms.ions).tolist()
            self._power_of_terms = terms.power
        self._check_ions(step, rates)
        self._check_energy(step)

    def enter_jump(self, after: Report) -> None:
        """Book as supplied all that differs in a state which a script has set."""
        before = self._latest
        added = after.totals - before.totals
        self._supplied = (self._supplied + added).tolist()
        self._supplied_before = (self._supplied_before + added).tolist()
        self._energy_set = (self._energy_set or 0.0) + after.energy - before.energy
        self._latest = replace(before, totals=after.totals, energy=after.energy)

    def enter_transfer(self, after: Report) -> None:
        """Book the free energy that a change of mesh has added.

        No amount is booked, so the next step's check sees any that was lost.
        """
        before = self._latest
        added = after.energy - before.energy
        self.transfer_energy = (self.transfer_energy or 0.0) + added
        self._latest = replace(before, totals=after.totals, energy=after.energy)

    def _check_ions(self, step: Step, rates: list[float]) -> None:
        """What the reactions conserve has to change by just its supply."""
        supplied = []
        for latest, before, rate in zip(
            self._supplied, self._supplied_before, rates, strict=True
        ):
            history = latest + step.memory * (latest - before)
            supplied.append(history + step.length * rate)
        self._supplied_before = self._supplied
        self._supplied = supplied

        totals, at_start = step.report.totals.tolist(), self._at_start
        for terms in self.conserved:
            gap = size = size_at_start = 0.0
            for i, weight in terms:
                gap += weight * (totals[i] - supplied[i] - at_start[i])
                size += abs(weight) * totals[i]
                size_at_start += abs(weight) * at_start[i]
            if abs(gap) > self.resolution:
                drift = abs(gap) / max(size, size_at_start, self.resolution)
                self.ion_drift = max(self.ion_drift, drift)

    def _check_energy(self, step: Step) -> None:
        """G has to fall by at least what is dissipated, less what is supplied.

        A passive mechanism that gains free energy balances the books, but is a breach
        all the same.
        """
        report = step.report
        net_loss = report.spent - (self._power_of_terms or 0.0)
        excess = max(report.change + step.length * net_loss, 0.0)
        # A tissue may start all but empty.
        self._energy_scale = max(self._energy_scale, abs(report.energy))
        breach = (excess + step.length * report.uphill) / self._energy_scale
        self._breach = float(breach) if breach > ROUND_OFF else 0.0
        self._worst_breach = max(self._worst_breach, self._breach)

    @property
    def columns(self) -> list[str]:
        """Those of budget.csv."""
        columns = [
            *(f"{ion}_total_mM" for ion in self._budget.totals),
            *(f"{ion}_supplied_mM" for ion in self._budget.totals),
            "G_J_per_m3",
            *(f"{name}_W_per_m3" for name in ("I_bulk", *self._rate_names)),
            "energy_violation",
            *(f"{ion}_made_mM" for ion in self._budget.reacting),
        ]
        for name, weights in self._budget.conserved.items():
            if len(weights) > 1:
                columns += [f"{name}_total_mM", f"{name}_supplied_mM"]
        if self.transfer_energy is not None:
            columns.append("G_transfer_J_per_m3")
        return columns

    def row(self) -> list[float]:
        """The values of the `columns` now; rates are those of the last step."""
        report = self._latest
        totals, supplied = report.totals.tolist(), self._supplied
        row = [
            *totals,
            *supplied,
            report.energy,
            report.bulk,
            *(self._rate_sums @ report.dissipations).tolist(),
            math.nan if self._budget.voided else self._breach,
            *(totals[i] - self._at_start[i] - supplied[i] for i in self._reacting),
        ]
        for terms in self.conserved:
            if len(terms) > 1:
                row.append(sum(weight * totals[i] for i, weight in terms))
                row.append(sum(weight * supplied[i] for i, weight in terms))
        if self.transfer_energy is not None:
            row.append(self.transfer_energy)
        return row

    def entries(self) -> dict[str, float]:
        """The row by name, with the free energy that a script has supplied."""
        found = dict(zip(self.columns, self.row(), strict=True))
        if self._power_of_terms is not None:
            # A source of the case may have the name "terms" too.
            of_the_case = found.get("supply_terms_W_per_m3", 0.0)
            found["supply_terms_W_per_m3"] = of_the_case + self._power_of_terms
            found["supply_W_per_m3"] += self._power_of_terms
        if self._energy_set is not None:
            found["G_set_J_per_m3"] = self._energy_set
        return found

    def warnings(self) -> list[str]:
        found = []
        if self.ion_drift > ALARM:
            found.append(f"an ion's total is off by {self.ion_drift:.2g} of itself")
        if self._budget.voided:
            found.append(f"the energy inequality is not checked: {self._budget.voided}")
        elif self._worst_breach > ALARM:
            found.append(
                f"the energy inequality was breached by {self._worst_breach:.2g}; "
                "`mdfem check` finds a passive mechanism that gains free energy"
            )
        return found

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {
            "ions": [self._at_start, self._supplied, self._supplied_before],
            "scale": self._energy_scale,
            "ion_drift": self.ion_drift,
            "energy_violation": self._worst_breach,
            "energy_set": self._energy_set,
            "transfer_energy": self.transfer_energy,
        }

    def restore(self, state: dict[str, Any], present: Report) -> None:
        """Go on from a checkpoint, of whose state `present` is the report."""
        self._latest = present
        self._at_start, self._supplied, self._supplied_before = state["ions"]
        self._energy_scale = state["scale"]
        self.ion_drift = state["ion_drift"]
        self._worst_breach = state["energy_violation"]
        self._energy_set = state.get("energy_set")
        if self.transfer_energy is not None:
            self.transfer_energy = state.get("transfer_energy") or 0.0


def _rates(budget: Budget) -> tuple[list[str], np.ndarray]:
    """The names of the budget's rates, and each as a sum of the dissipations.

    What an exchange with the outside dissipates is the negative of a supply.
    """
    kinds = np.array([process.kind for process in budget.dissipations], dtype=str)
    passive = 1.0 * (kinds == "passive")
    active = 1.0 * (kinds == "active")
    external = 1.0 * (kinds == "external")
    names = ["I_mem", "I_mem_passive", "I_mem_active", "supply"]
    sums = [passive + active, passive, active, -external]
    for process, alone in zip(budget.dissipations, np.eye(len(kinds)), strict=True):
        if process.kind == "external":
            names.append(f"supply_{process.name}")
            sums.append(-alone)
        else:
            names.append(f"I_{process.name}")
            sums.append(alone)
    return names, np.array(sums)
