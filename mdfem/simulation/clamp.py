"""One mechanism under voltage clamp, to compare it with its paper."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.cases.files import CaseLike, load_case
from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import evaluate
from mdfem.equations import balances, fields
from mdfem.equations.membrane import membrane_processes
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.symbols import TIME
from mdfem.formulas.units import FARADAY
from mdfem.geometry.nodes import Array, Nodes
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.runtime import MPI
from mdfem.schema.parameters import Unit, seconds
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Kinetics
from mdfem.simulation.setup import set_up
from mdfem.solver import steady_gates

MAX_ROWS = 100_000


def voltage_clamp(
    case: CaseLike,
    mechanism: str,
    protocol: Sequence[tuple[str, str | float]],
    samples: int = 200,
) -> dict[str, Array]:
    """Hold a membrane at each (voltage, duration) in turn, and record one mechanism, such as "neuron.KDR".

    Concentrations keep the case's values at t = 0 and at the origin. Gates start steady at the first voltage.
    Returns the columns t_s, vm_mV, current_A_per_m2, each ion's flux as in K_mol_per_m2_s, water_m_per_s, and
    each gate as in gate_m, with `samples` rows for each step. Currents and fluxes are outward.
    """
    k, _, name = (
        str(mechanism)
        .removeprefix("compartments.")
        .replace(".mechanisms.", ".", 1)
        .partition(".")
    )
    point = _as_point(load_case(case), k, name)
    times, voltages = _sampled(protocol, samples)
    setup = set_up(
        point, Nodes(MPI.COMM_SELF, 1), must_be_stable=False
    )  # the clamp holds it
    layout = Layout(point, meshed=False, closed=False)
    site, count = layout.state(balances.unknown).site, len(times)
    key = f"compartments.{k}.mechanisms.{name}"
    process = next(p for p in membrane_processes(layout, site, site) if p.key == key)
    unknowns = layout.from_fields()

    values = {
        symbol: float(np.ravel(v)[0])
        for symbol, v in (setup.values | setup.placement.values(layout.symbols)).items()
    }
    held: dict[str, Array | float] = {
        **values,
        TIME.name: times,
        fields.voltage(k): 1e3 * voltages,
    }
    held |= zip(
        (balances.unknown(slot).name for slot in layout.slots),
        evaluate(unknowns, held, count),
        strict=True,
    )
    for kinetics in process.kinetics:
        held |= zip(
            (state.name for state in kinetics.states),
            _occupancies(kinetics, held, times),
            strict=True,
        )

    gains = process.into(k)
    outward = dict(
        zip(
            gains,
            evaluate([-gain / site.at(k).area for gain in gains.values()], held, count),
            strict=True,
        )
    )
    water = outward.pop(WATER, None)
    current = sum(
        (FARADAY * point.ions[ion].valence * flux for ion, flux in outward.items()),
        np.zeros(count),
    )
    states = [state.name for kinetics in process.kinetics for state in kinetics.states]
    return {
        "t_s": times,
        "vm_mV": 1e3 * voltages,
        "current_A_per_m2": current,
        **{f"{ion}_mol_per_m2_s": flux for ion, flux in outward.items()},
        **({} if water is None else {"water_m_per_s": water / REFERENCE_CONCENTRATION}),
        **{
            "gate_" + s.removeprefix(fields.gate(k, name, "")): np.asarray(held[s])
            for s in states
        },
    }


def _as_point(case: Case, compartment: str, name: str) -> Case:
    """The case without its mesh, its exchange with the outside, and all other stimuli."""
    mechanisms = {
        (k, n): m
        for k in case.membranes
        for n, m in case.compartments[k].mechanisms.items()
    }
    if (compartment, name) not in mechanisms:
        raise InputError(
            unknown_name(
                "mechanism", f"{compartment}.{name}", map(".".join, mechanisms)
            )
        )
    switched = {
        key: {"enabled": False}
        for key, mechanism in mechanisms.items()
        if not mechanism.at_rest
    }
    switched[compartment, name] = {"enabled": True}
    tables = {
        k: {"mechanisms": {n: keys for (c, n), keys in switched.items() if c == k}}
        for k in case.membranes
    }
    dropped = dict.fromkeys(
        ("mesh", "boundaries", "sources", "probes", "initial.state", "solver")
    )
    return load_case(case, {**dropped, "compartments": tables})


def _sampled(
    protocol: Sequence[tuple[str, str | float]], samples: int
) -> tuple[Array, Array]:
    """Each step is sampled at both of its ends, so a jump shows as two rows at one time."""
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
    edges = np.cumsum(
        [0.0, *(seconds(duration, "protocol") for _, duration in protocol)]
    )
    return np.linspace(edges[:-1], edges[1:], samples).T.ravel(), np.repeat(
        voltages, samples
    )


def _occupancies(
    kinetics: Kinetics, values: Mapping[str, Array | float], times: Array
) -> Array:
    """The exact solution for rates that are constant between samples, as (state, time)."""
    states = [
        *kinetics.states,
        *([None] if len(kinetics.states) == 1 else []),
    ]  # None is a closed gate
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
    course = [np.append(first, 1 - first) if len(first) == 1 else first]
    for propagator in propagators(
        np.diff(times)[:, None, None] * (generator[1:] + generator[:-1]) / 2
    ):
        course.append(propagator @ course[-1])
    return np.transpose(course)[: len(kinetics.states)]


def propagators(generators: Array) -> Array:
    """exp(G) for a stack of matrices G = time Q^T, whose columns sum to 0.

    SciPy's expm would lose the occupancies' sum, and then overflow, where a rate times the time is huge.
    """
    identity = np.eye(generators.shape[-1])
    fastest = np.abs(generators).max(axis=(1, 2))
    halvings = np.ceil(np.log2(np.maximum(fastest, 0.25))).astype(int) + 2
    # The shift leaves no entry negative. It multiplies the result by a factor that the sums then remove.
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
