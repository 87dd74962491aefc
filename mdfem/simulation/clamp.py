"""One mechanism under voltage clamp, to compare it with its paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfem.cases.files import CaseLike, load_case
from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.symbols import TIME, Symbol, symbols_in
from mdfem.formulas.units import FARADAY
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.runtime import MPI
from mdfem.schema.parameters import Unit, seconds
from mdfem.scheme import fields, slots
from mdfem.scheme.membrane import Membranes
from mdfem.scheme.process import Process
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Kinetics
from mdfem.simulation.placed import Values
from mdfem.simulation.setup import set_up
from mdfem.solver import steady_gates

MAX_ROWS = 100_000


def voltage_clamp(
    case: CaseLike,
    mechanism: str,
    protocol: Sequence[tuple[str, str | float]],
    samples: int = 200,
) -> dict[str, Array]:
    """Hold a membrane at each (voltage, duration) in turn, and record one mechanism.

    `mechanism` is such as "neuron.KDR". Concentrations keep the case's values at t = 0
    and at the origin. Gates start steady at the first voltage.

    Returns the columns t_s, vm_mV, current_A_per_m2, each ion's flux as in
    K_mol_per_m2_s, water_m_per_s, and each gate as in gate_m, with `samples` rows for
    each step. Currents and fluxes are outward.
    """
    path = str(mechanism).removeprefix("compartments.").replace(".mechanisms.", ".", 1)
    compartment, _, name = path.partition(".")
    point = _as_point(load_case(case), compartment, name)
    times, voltages = _sampled(protocol, samples)

    layout = Layout(point, meshed=False, closed=False)
    site = layout.state(slots.unknown).site
    membranes = Membranes(layout, site, site)
    processes = {each.key: each for each in membranes.processes()}
    layout.symbols.raise_problems()
    process = processes[f"compartments.{compartment}.mechanisms.{name}"]

    clamped = {TIME.name: times, fields.voltage(compartment): 1e3 * voltages}
    held = _held(point, layout, clamped)
    for kinetics in _needed(process, membranes.kinetics()):
        names = [state.name for state in kinetics.states]
        held.update(zip(names, _occupancies(kinetics, held, times), strict=True))

    columns = {"t_s": times, "vm_mV": 1e3 * voltages}
    current = columns["current_A_per_m2"] = np.zeros(len(times))
    for species, gain in process.into(compartment).items():
        (outward,) = evaluate([-gain / site.at(compartment).area], held, len(times))
        if species == WATER:
            columns["water_m_per_s"] = outward / REFERENCE_CONCENTRATION
        else:
            columns[f"{species}_mol_per_m2_s"] = outward
            current += FARADAY * point.ions[species].valence * outward
    for kinetics in process.kinetics:
        for state in kinetics.states:
            gate = state.name.removeprefix(fields.gate(compartment, name, ""))
            columns[f"gate_{gate}"] = np.asarray(held[state.name])
    return columns


def _needed(process: Process, in_order: list[Kinetics]) -> list[Kinetics]:
    """A process's own kinetics, and those of other mechanisms that it reads."""
    read = {state for kinetics in process.kinetics for state in kinetics.states}
    read = read.union(*map(symbols_in, process.gains.values()))
    needed = []
    for kinetics in reversed(in_order):
        if not read.isdisjoint(kinetics.states):
            needed.append(kinetics)
            read = read.union(*map(symbols_in, kinetics.rates.values()))
    return needed[::-1]


def _held(point: Case, layout: Layout, clamped: dict[str, Array]) -> Values:
    """The value of each symbol: as at the start, but for the `clamped` ones."""
    setup = set_up(point, Nodes(MPI.COMM_SELF, 1), must_be_stable=False)
    from_fields = layout.from_fields()
    held: Values = {}
    for name, value in (setup.values | setup.placement.values(layout.symbols)).items():
        held[name] = float(np.ravel(value)[0])
    held.update(clamped)
    unknowns = evaluate(from_fields, held, len(clamped[TIME.name]))
    for slot, row in zip(layout.slots, unknowns, strict=True):
        held[slots.unknown(slot).name] = row
    return held


def _as_point(case: Case, compartment: str, name: str) -> Case:
    """The case without its mesh, its exchange with the outside, and other stimuli."""
    known = []
    tables: dict[str, Any] = {}
    for k in case.membranes:
        switched = {}
        for other, mechanism in case.compartments[k].mechanisms.items():
            known.append(f"{k}.{other}")
            if (k, other) == (compartment, name):
                switched[other] = {"enabled": True}
            elif not mechanism.at_rest:
                switched[other] = {"enabled": False}
        tables[k] = {"mechanisms": switched}
    if f"{compartment}.{name}" not in known:
        raise InputError(unknown_name("mechanism", f"{compartment}.{name}", known))
    dropped = dict.fromkeys(
        ("mesh", "boundaries", "sources", "probes", "initial.state", "solver")
    )
    return load_case(case, {**dropped, "compartments": tables})


def _sampled(
    protocol: Sequence[tuple[str, str | float]], samples: int
) -> tuple[Array, Array]:
    """Each step is sampled at both ends, so a jump shows as two rows at one time."""
    try:
        voltages = [Unit("V", varies="never").read(voltage) for voltage, _ in protocol]
    except (ValueError, TypeError) as error:
        raise InputError(
            f'protocol: expected steps such as ("-80 mV", "10 ms"): {error}'
        ) from None
    if not voltages or not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(
            "a voltage clamp needs at least one step in its protocol, and two samples"
        )
    if len(voltages) * samples > MAX_ROWS:
        raise InputError(
            f"samples: the protocol would give more rows than the limit of {MAX_ROWS}"
        )
    durations = [seconds(duration, "protocol") for _, duration in protocol]
    edges = np.cumsum([0.0, *durations])
    times = np.linspace(edges[:-1], edges[1:], samples).T.ravel()
    return times, np.repeat(voltages, samples)


def _occupancies(kinetics: Kinetics, values: Values, times: Array) -> Array:
    """As (state, time): exact for rates that are constant between samples."""
    is_gate = len(kinetics.states) == 1
    states: list[Symbol | None] = list(kinetics.states)
    if is_gate:
        states.append(None)  # closed
    generator = np.zeros((len(times), len(states), len(states)))
    rates = evaluate(list(kinetics.rates.values()), values, len(times))
    if not np.isfinite(rates).all():
        raise InputError(
            f"{kinetics.key}: a rate is not a number at one of the protocol's voltages"
        )
    for (source, target), rate in zip(kinetics.rates, rates, strict=True):
        generator[:, states.index(target), states.index(source)] += rate
        generator[:, states.index(source), states.index(source)] -= rate
    first = steady_gates([kinetics], values, len(times))[:, 0]
    course = [np.append(first, 1 - first) if is_gate else first]
    between_samples = (generator[1:] + generator[:-1]) / 2
    for propagator in propagators(np.diff(times)[:, None, None] * between_samples):
        course.append(propagator @ course[-1])
    return np.transpose(course)[: len(kinetics.states)]


def propagators(generators: Array) -> Array:
    """exp(G) for a stack of matrices G = time Q^T, whose columns sum to 0.

    Where a rate times the time is huge, SciPy's expm would lose the occupancies' sum,
    and then overflow.
    """
    identity = np.eye(generators.shape[-1])
    fastest = np.abs(generators).max(axis=(1, 2))
    halvings = np.ceil(np.log2(np.maximum(fastest, 0.25))).astype(int) + 2
    # The shift leaves no entry negative. It multiplies the result by a factor, which
    # the sums then remove.
    shifted = np.ldexp(generators, -halvings[:, None, None]) + identity / 4
    found = term = np.broadcast_to(identity, generators.shape)
    for order in range(1, 14):
        term = term @ shifted / order
        found = found + term
    found = found / found.sum(axis=1, keepdims=True)
    for done in range(halvings.max(initial=0)):
        short = halvings > done
        squared = found[short] @ found[short]
        found[short] = squared / squared.sum(axis=1, keepdims=True)
    return found
