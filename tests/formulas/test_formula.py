"""Formulas mean what they mean in mathematics, and nothing else."""

import math
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.formulas.formula import FormulaError, dimension_in, to_ufl
from mdfem.formulas.parser import parse
from mdfem.formulas.symbols import Symbol
from mdfem.formulas.variables import Scope

seeded = settings(max_examples=200, derandomize=True, database=None, deadline=None)


def in_ufl(text):
    """With its numbers as symbols, as in a run, and their values."""
    numbers = {}

    def number(leaf):
        numbers[name := f"#{len(numbers)}"] = leaf.value
        return Symbol(name)

    return to_ufl(parse(text), Symbol, number), numbers


def value(text, **variables):
    expression, numbers = in_ufl(text)
    return evaluate(
        [expression],
        numbers | variables,
        max(map(np.size, variables.values()), default=1),
    )[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -9),
        ("2^a^2", 512),
        ("2**-a", 1 / 8),
        ("12 / a / 2", 2),
        ("10 - a - 2", 5),
        ("a / 2 * 4", 6),
        ("a / 2 ms", 1500),
        ("a * 2 mm^2", 6e-6),
        ("1 < a < 2", 0),
        ("1 < a <= 3", 1),
        ("a ≥ 3 or a < 0 and a > 5", 1),
        ("not a > 4", 1),
        ("not a", 0),
        ("where(a - 4, 1, 2)", 2),
        ("min(a, 2) + max(a, 2)", 5),
        ("abs(abs(-a))", 3),
        ("exprel(abs(a))", math.expm1(3) / 3),
        ("log(a) - ln(a) + log10(a)", math.log10(3)),
        ("mod(a + 4.5, 2) + mod(-a, 2)", 2.5),
        ("cos(π * a)", -1),
        ("erf(a) + tanh(a) + atan(a)", math.erf(3) + math.tanh(3) + math.atan(3)),
    ],
)
def test_a_formula_has_its_value_with_a_variable_and_with_a_number(text, expected):
    assert value(text, a=3.0) == pytest.approx(expected)
    assert value(re.sub(r"\ba\b", "(3)", text)) == pytest.approx(expected)


def test_a_train_of_pulses_starts_each_one_on_time():
    assert (
        value("mod(t, 0.1 s) < 5 ms", t=0.01 * np.arange(1000)).tolist()
        == [1, *[0] * 9] * 100
    )


def test_exprel_and_its_slope_are_right_through_zero():
    u = np.array([-30, -0.0101, -0.0099, -1e-9, 1e-9, 0.0099, 0.0101, 30])
    assert value("exprel(u)", u=u) == pytest.approx(np.expm1(u) / u, rel=1e-13)
    at = by_name()
    ((slope,),) = [
        row.values()
        for row in jacobian([at(in_ufl("exprel(u)")[0])], [at(Symbol("u"))])
    ]
    assert value("exprel(u)", u=0.0) == 1
    assert evaluate_scalars([slope], {"u": 0.0}, 1) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("exp(vm)", "'exp' needs a plain number, not a voltage"),
        ("vm + 40", "'\\+' joins a voltage .* and a plain number"),
        ("x < 1 ms", "'<' joins a length .* and a time"),
        ("where(t > 0, 1 mM, 1 mm)", "joins a concentration"),
        ("K_out^alpha", "needs a plain number"),
        ("3^((temperature - 6.3 °C) / 10 °C)", "difference of temperatures in K"),
        ("V / 10 mV", "the membrane potential is vm"),
        ("k_out", "did you mean 'K_out'"),
        ("Exp(1)", "did you mean 'exp'"),
        ("exp * 2", "needs brackets"),
        ("max(1)", "takes 2"),
        ("2 vm", "a product needs a \\*"),
        ("(1 + vm", "'\\)' is missing"),
        ("x > 0 && y > 0", "write and"),
        ("x == 0", "compare with"),
        ("vm / 0", "divides by zero"),
        ("ln(-1)", "not a finite number"),
        ("__import__('os').system('true')", "unknown function"),
        ("vm.real", "unexpected"),
        ("[t for t in x]", "round brackets"),
        ("9^9^9^9", "limit of 100"),
        ("vm^1000", "limit of 100"),
        ("(" * 61 + "t" + ")" * 61, "limit of 60"),
        ("-" * 1500 + "t", "limit of 60"),
        ("t" + "+t" * 61, "limit of 60"),
        ("(0<" * 25 + "t" + "<1)" * 25, "limit of 1000"),
        ("1" + " " * 2000, "limit of 2000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_formula_is_refused_with_its_cause(text, cause):
    scope = Scope(["K"], ["neuron", "ecs"], ["neuron"])
    with pytest.raises(FormulaError, match=cause):
        dimension_in(parse(text), lambda name: scope.variable(name, "state").dimension)


def _joined(parts):
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from("+-*/"), parts),
        st.builds(
            "{}({})".format, st.sampled_from(["", "-", "sin", "tanh", "abs"]), parts
        ),
        st.builds("({})**{}".format, parts, st.sampled_from(["2", "3", "-1"])),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
    )


@seeded
@given(
    st.recursive(
        st.sampled_from(["a", "b", "2", "0.75", "1e-1"]), _joined, max_leaves=10
    )
)
def test_arithmetic_agrees_with_python(text):
    variables = {"a": 0.7310585, "b": -1.6180339}
    try:
        expected = eval(text, vars(math) | variables)
    except ArithmeticError:
        assume(False)
    assume(abs(expected) < 1e6)
    assert value(text, **variables) == pytest.approx(expected, rel=1e-8, abs=1e-10)


PIECES = (
    "0 1 99 1e308 .5 ( ) + - * / ^ < , % ² ⁻ °C µm mV m cm2 F vm and not exp( min( "
    "where( \0 _"
)


@seeded
@given(
    st.lists(
        st.sampled_from([*PIECES.split(), " "]) | st.characters(), max_size=10
    ).map("".join)
)
def test_any_text_is_read_or_refused(text):
    with suppress(FormulaError):
        assert math.isfinite(getattr(parse(text), "value", 0))
