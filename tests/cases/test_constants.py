"""Constants: names that stand for values and formulas."""

import math

import numpy as np
import pytest
import ufl
from pytest import approx

import mdfem
from mdfem import InputError, load_case
from mdfem.cases.comparison import comparable, differences
from mdfem.cases.files import to_toml
from mdfem.codegen.evaluate import evaluate
from mdfem.formulas.constants import resolved
from mdfem.formulas.formula import to_ufl
from mdfem.formulas.parser import parse
from mdfem.formulas.symbols import Symbol
from mdfem.scheme.build import build

PUMP = "compartments.neuron.mechanisms.pump.max_current"
NAMED = {
    "constants.current": "share * full",
    "constants.full": "13 uA/cm^2",
    "constants.share": 0.5,
    PUMP: "current",
}
# dc/dt = -k c (c / 1 mM)^(n - 1), from 2 mM
DECAY = {
    "constants": {"k": "1/s", "n": 2},
    "time": {"end": "1 s", "tolerance": 1e-4},
    "initial": {"rest": False},
    "ions": {"X": {"valence": 0, "diffusion": 0}},
    "compartments": {"ecs": {"concentrations": {"X": "2 mM"}}},
    "sources": {"decay": {"ions": {"X": "-k * 1 mM * (X_ecs / 1 mM)^n"}}},
}


def pump_current(case):
    return case.compartments["neuron"].mechanisms["pump"].max_current.constant


def test_constants_may_use_one_another_in_any_order():
    case = load_case("mori2015", NAMED)
    assert case.constants == approx({"current": 0.065, "full": 0.13, "share": 0.5})
    assert pump_current(case) == approx(0.065)


def test_a_new_value_reaches_all_that_uses_it_also_in_a_written_case(write):
    case = load_case("mori2015", NAMED)
    for source in (case, write(to_toml(case))):
        changed = load_case(source, {"constants.share": np.float64(2)})
        assert pump_current(changed) == approx(0.26)


def test_a_value_that_cannot_vary_may_use_a_constant():
    changes = {
        "constants": {"width": "2 mm", "warm": "30 °C", "cells": 0.7},
        "mesh.size": ["2 * width"],
        "temperature": "warm",
        "compartments.neuron.volume_fraction": "cells",
    }
    case = load_case("mori2015", changes)
    assert (case.mesh.size[0], case.temperature) == approx((4e-3, 303.15))


def test_a_resumed_run_sees_a_changed_constant_and_not_another_spelling():
    case = load_case("mori2015", NAMED)
    before = comparable(case)
    assert not differences(before, load_case(case, {"constants.full": "0.13 A/m^2"}))
    found = differences(before, load_case(case, {"constants.share": 1}))
    assert "constants.share: was 0.5, is now 1" in found


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ('a = "2 * b"\nb = "c + 1"\nc = "a"', "in a circle: a -> b -> c -> a"),
        ('a = "a + 1"', "in a circle: a -> a"),
        ('k_on = 1\na = "k_onn"', "unknown variable 'k_onn'; did you mean 'k_on'?"),
        ('a = "1 mM + b"\nb = "1 s"', "constants.a: found \"1 mM + b\": '+' joins"),
        ('a = "K_ecs + t"', "'+' joins a concentration"),
        ('a = "1 / b"\nb = 0', "it divides by zero"),
        ('a = "3,5 mM"', "decimal point"),
        ("a = true", "expected a number, text with its unit, or a formula"),
        ("a = { default = 1 }", "A table by region"),
        ("a = nan", "not a finite number"),
        ("a = 1e300", "outside the limits"),
        ("mM = 1", "constants.mM: choose another name"),
        ("F = 1", "constants.F: choose another name"),
        ("K_ecs = 1", "a variable of formulas already"),
        ("t = 1", "a variable of formulas already"),
        ('h = "2 s"', "1/h could mean either"),
        ('"a b" = 1', "must start with a letter"),
        ('a = "unset"', "nothing to unset"),
    ],
)
def test_a_wrong_constant_is_named_with_the_cause(refusal, constants, message):
    assert message in refusal(f"[constants]\n{constants}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constants.full": "13 mV"}, f'{PUMP}: found "current": it is a voltage'),
        ({"constants.share": -1}, "it must not be negative"),
        ({"constants.full": "13 ua"}, "it uses constants.current, which is wrong"),
        ({PUMP: "curent"}, "did you mean 'current'?"),
        ({"time.end": "shar * 1 s"}, "did you mean 'share'?"),
        ({"constants.shar": 1}, "constants.shar: no value of the case uses it"),
        ({"constants.a": "t", "time.end": "a"}, "cannot vary, so it cannot use t"),
        ({"constants.K": 2, PUMP: "1 A/m^2 / K"}, "/K is read as a unit"),
        (
            {"constants.m": 1, "compartments.neuron.mechanisms.NaP.open": "m"},
            "both a gate of this mechanism and a constant",
        ),
    ],
)
def test_a_wrong_use_of_a_constant_is_named_with_the_cause(changes, message):
    with pytest.raises(InputError) as error:
        load_case(load_case("mori2015", NAMED), changes)
    assert message in str(error.value)


def test_constants_that_double_each_other_meet_the_limit_of_a_formula(refusal):
    lines = [f'a{i + 1} = "a{i} + a{i}"' for i in range(100)]
    assert "limit of 1000" in refusal('[constants]\na0 = "t"\n' + "\n".join(lines))


@pytest.mark.parametrize(
    ("base", "exponent"), [(2, 1.5), (-2, 3), (-2, 2), (-2, -1), (0, 2), (0, 0)]
)
def test_a_constant_as_an_exponent_gives_the_usual_power(base, exponent):
    tree = resolved({"n": parse(str(exponent))}, {}).put_into(parse("b^n"))
    power = to_ufl(tree, Symbol, lambda _: Symbol("n"))
    (found,) = evaluate([ufl.as_ufl(power)], {"b": float(base), "n": exponent}, 1)
    assert found == approx(math.pow(base, exponent), abs=1e-14)


def test_new_values_give_the_closed_form_of_a_decay():
    def final(changes):
        simulation = mdfem.Simulation(load_case(mdfem.Case(**DECAY), changes))
        simulation.advance()
        return simulation.values("X_ecs_mM")[0]

    assert final({}) == approx(2 / 3, rel=1e-3)
    assert final({"constants.k": "0.5/s", "constants.n": 1}) == approx(
        2 * math.exp(-0.5), rel=1e-3
    )


def test_new_values_leave_the_equations_to_be_compiled_as_they_were():
    def residuals(changes):
        system, _ = build(load_case(mdfem.Case(**DECAY), changes), meshed=False)
        return [repr(equation.residual) for equation in system.equations]

    assert residuals({"constants": {"k": "0/s", "n": 1.7}}) == residuals({})
    assert residuals({"constants.k": "t / 1 s^2"}) != residuals({})


def test_a_constant_may_be_a_formula_that_varies():
    case = load_case(mdfem.Case(**DECAY), {"constants.k": "2 * t / 1 s^2"})
    simulation = mdfem.Simulation(case)
    simulation.advance()
    assert simulation.values("X_ecs_mM")[0] == approx(2 / 3, rel=1e-3)
