"""The running budget of ions and free energy, and the checks that it balances."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Budget
from mdfem.solver import Report, Reports, Step, Steps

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
        ion_drift: The most that a conserved sum of ions has been off, as a share of
            itself.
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

        self._at_start = first.totals.copy()
        self._supplied = np.zeros(len(budget.totals))
        self._supplied_before = self._supplied  # a step ago, which BDF2 remembers
        self.ion_drift = 0.0
        ions = list(budget.totals)
        # The sums that are checked. Without reactions they are the single ions.
        self._conserved = np.zeros((len(ions), len(budget.conserved)))
        for column, weights in enumerate(budget.conserved.values()):
            for ion, weight in weights.items():
                self._conserved[ions.index(ion), column] = weight
        is_a_sum = [len(weights) > 1 for weights in budget.conserved.values()]
        self._sums = self._conserved[:, np.flatnonzero(is_a_sum)]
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
        report = self._latest = step.report
        rates = report.supplies
        if terms is not None:
            rates = rates + terms.ions
            self._power_of_terms = terms.power
        latest, before = self._supplied, self._supplied_before
        self._supplied = latest + step.memory * (latest - before) + step.length * rates
        self._supplied_before = latest
        self._check_ions(report.totals, self._supplied)
        self._check_energy(report, step.length)

    def enter_many(self, steps: Steps) -> Array:
        """The same for many steps. Returns the `row` after each."""
        reports, self._latest = steps.reports, steps.last.report
        latest, before = self._supplied, self._supplied_before
        supplied = steps.integrated(reports.supplies, latest, before)
        self._supplied_before = supplied[-2] if len(steps) > 1 else latest
        self._supplied = supplied[-1]
        self._check_ions(reports.totals, supplied)
        breaches = self._check_energy(reports, steps.lengths)
        return self._rows(reports, supplied, breaches)

    def enter_jump(self, after: Report) -> None:
        """Book as supplied all that differs in a state which a script has set."""
        before = self._latest
        added = after.totals - before.totals
        self._supplied = self._supplied + added
        self._supplied_before = self._supplied_before + added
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

    def _check_ions(self, totals: Array, supplied: Array) -> None:
        """What the reactions conserve has to change by just its supply."""
        gaps = np.abs((totals - supplied - self._at_start) @ self._conserved)
        weights, resolution = np.abs(self._conserved), self._budget.resolution
        sizes = np.maximum(totals @ weights, self._at_start @ weights)
        counts = gaps > resolution
        drifts = gaps[counts] / np.maximum(sizes[counts], resolution)
        self.ion_drift = float(drifts.max(initial=self.ion_drift))

    def _check_energy(self, report: Report | Reports, length: float | Array) -> Array:
        """G has to fall by at least what is dissipated, less what is supplied.

        A passive mechanism that gains free energy balances the books, but is a breach
        all the same. Returns the breach of each step.
        """
        net_loss = report.spent - (self._power_of_terms or 0.0)
        excess = np.maximum(report.change + length * net_loss, 0.0)
        # A tissue may start all but empty.
        scales = np.maximum(np.abs(report.energy), [self._energy_scale])
        scales = np.maximum.accumulate(scales)
        breaches = (excess + length * report.uphill) / scales
        breaches = np.where(breaches > ROUND_OFF, breaches, 0.0)
        self._energy_scale, self._breach = float(scales[-1]), float(breaches[-1])
        self._worst_breach = float(breaches.max(initial=self._worst_breach))
        return breaches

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
        return self._rows(self._latest, self._supplied, self._breach)[0].tolist()

    def _rows(
        self, report: Report | Reports, supplied: Array, breach: float | Array
    ) -> Array:
        """As (step, column), for one step or for many."""
        totals, supplied = np.atleast_2d(report.totals, supplied)
        if self._budget.voided:
            breach = np.full(len(totals), math.nan)
        blocks = [
            totals,
            supplied,
            report.energy,
            report.bulk,
            np.atleast_2d(report.dissipations) @ self._rate_sums.T,
            breach,
            (totals - self._at_start - supplied)[:, self._reacting],
        ]
        for weights in self._sums.T:
            blocks += [totals @ weights, supplied @ weights]
        if self.transfer_energy is not None:
            blocks.append(np.full(len(totals), self.transfer_energy))
        return np.column_stack(blocks)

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
        ions = self._at_start, self._supplied, self._supplied_before
        return {
            "ions": [amounts.tolist() for amounts in ions],
            "scale": self._energy_scale,
            "ion_drift": self.ion_drift,
            "energy_violation": self._worst_breach,
            "energy_set": self._energy_set,
            "transfer_energy": self.transfer_energy,
        }

    def restore(self, state: dict[str, Any], present: Report) -> None:
        """Go on from a checkpoint, of whose state `present` is the report."""
        self._latest = present
        ions = np.array(state["ions"], dtype=float)
        self._at_start, self._supplied, self._supplied_before = ions
        self._energy_scale = state["scale"]
        self.ion_drift = state["ion_drift"]
        self._worst_breach = state["energy_violation"]
        self._energy_set = state.get("energy_set")
        if self.transfer_energy is not None:
            self.transfer_energy = state.get("transfer_energy") or 0.0


def _rates(budget: Budget) -> tuple[list[str], Array]:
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
