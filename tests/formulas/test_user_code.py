"""A mistake in a user's mechanism or function gives a message with the key, the line
and the cure."""

import math
from typing import Annotated

import numpy as np
import pytest
import ufl

import mdfem
from mdfem import Gate, InputError, Markov, Mechanism, Parameter, Unit, load_case
from mdfem.cases.files import to_toml
from mdfem.scheme.build import build

MINE = "compartments.neuron.mechanisms.mine"
HERE = r"line \d+ of .*test_user_code.py"


def refusal(changes):
    with pytest.raises(InputError) as error:
        build(load_case("mori2015", changes), meshed=True)
    return error


def mechanism(**methods):
    fields = {
        "__annotations__": {"g": Annotated[Parameter, Unit("S/m^2")]},
        "__module__": __name__,
    }
    return type("Mine", (Mechanism,), fields | methods)(g="1 S/m^2")


@pytest.mark.parametrize(
    ("flux", "cause"),
    [
        (
            lambda self, site: {"K": self.g * site.voltage},
            rf"site\(self.conductance\).*{HERE}",
        ),
        (lambda self, site: {"K": self.g}, r"site\(self.conductance\)"),
        (lambda self, site: {"K": math.exp(site.voltage)}, f"use ufl.exp.*{HERE}"),
        (lambda self, site: {"K": np.exp(site.voltage)}, f"use ufl.exp.*{HERE}"),
        (
            lambda self, site: {"K": 1 if site.voltage > 0 else 0},
            f"ufl.conditional.*{HERE}",
        ),
        (lambda self, site: {"K": site.votlage}, f"no attribute 'votlage'.*{HERE}"),
        (lambda self, site: {"K": site.inside("k")}, f"did you mean 'K'.*{HERE}"),
        (lambda self, site: {"K": site.gate("m")}, "unknown gate 'm'"),
        (lambda self, site: {"K": site("1 mV")}, "is text"),
        (lambda self, site: {"Ca": 0.0}, "unknown ion 'Ca'"),
        (
            lambda self, site: {("glia", "K"): 0.0},
            "unknown compartment of cells 'glia'",
        ),
        (lambda self, site: {"K": "1 mol/(m^2 s)"}, "the flux of K is"),
        (lambda self, site: {"K": math.nan}, "the flux of K is nan"),
        (lambda self, site: {"K": ufl.as_vector([site.voltage, 1])}, "scalar"),
        (lambda self, site: site.voltage, "must return a dictionary"),
        (lambda self, site: None, "must return a dictionary"),
        (lambda site: {}, "one argument, the site"),
    ],
)
def test_a_mistake_in_flux_is_named(flux, cause):
    refusal({MINE: mechanism(flux=flux)}).match(f"^{MINE}: .*{cause}")


@pytest.mark.parametrize(
    ("schemes", "cause"),
    [
        (Gate("m", 1.0, 1.0), "must return a list"),
        ([("m", 1.0, 1.0)], "must return a list"),
        ([Gate(1.0, 1.0, "m")], "name first"),
        ([Gate("m", "1/ms", 1.0)], "a rate of m"),
        ([Gate("m", 1.0, 1.0)] * 2, "two of its gates"),
        ([Markov({"closed -> open": 1.0})], "pairs of states"),
        ([Markov({})], "pairs of states"),
    ],
)
def test_a_mistake_in_kinetics_is_named(schemes, cause):
    wrong = mechanism(flux=lambda self, site: {}, kinetics=lambda self, site: schemes)
    refusal({MINE: wrong}).match(f"^{MINE}: .*{cause}")


def test_a_mechanism_needs_a_flux_and_an_instance():
    refusal({MINE: mechanism()}).match("Mine needs a method flux")
    refusal({MINE: type(mechanism())}).match("expected an instance")


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        (Parameter, "needs its unit"),
        (Annotated[Parameter, Unit("mS/qm")], r'declares Unit\("mS/qm"\)'),
    ],
)
def test_a_parameter_declared_wrongly_is_named(declared, cause):
    with pytest.raises(InputError, match=cause):
        mechanism(__annotations__={"g": declared})


def test_a_misspelt_option_of_a_unit_is_refused():
    with pytest.raises(InputError, match='"not negative"'):
        Unit("mM", "nonnegative")


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, y, z: 1.0, "one argument, the site"),
        (lambda site: np.sin(site.x[0]), f"use ufl.exp.*{HERE}"),
        (lambda site: "3 mM", "expected a finite number in SI"),
        (lambda site: None, "is None"),
        (lambda site: 3 + site.time, "cannot vary in time"),
        (lambda site: site.outside("Na"), "cannot depend on the state"),
    ],
)
def test_a_mistake_in_a_function_is_named(function, cause):
    key = "compartments.ecs.concentrations.K"
    refusal({key: function}).match(f"^{key}: .*{cause}")


def test_a_written_case_says_that_it_lacks_a_function(tmp_path):
    case = load_case(
        "mori2015", {"compartments.ecs.concentrations.K": lambda site: 3.0}
    )
    (tmp_path / "case.toml").write_text(to_toml(case))
    with pytest.raises(
        InputError, match=r"concentrations\.K: this value was a Python function"
    ):
        load_case(tmp_path)


def test_a_users_class_does_not_replace_a_built_in_one():
    class Leak(Mechanism):
        pass

    case = load_case("mori2015", {MINE: Leak()})
    assert type(case.compartments["neuron"].mechanisms["leak"]) is mdfem.mechanisms.Leak
    assert f'type = "{__name__.lower()}.leak"' in to_toml(case)
