"""What belongs to a mesh is refused as a parameter, with the key and with what a
parameter can be."""

import math
from typing import Annotated

import numpy as np
import pytest
import ufl

from mdfem import Gate, InputError, Mechanism, Parameter, Unit, load_case
from mdfem.runtime import MPI, dolfinx
from mdfem.scheme.build import build

MECHANISMS = "compartments.neuron.mechanisms"
PUMP = f"{MECHANISMS}.pump.max_current"


@pytest.fixture(scope="module")
def on_mesh():
    line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(line, ("Lagrange", 1)))
    return {
        "a DOLFINx Function": function,
        "a DOLFINx Constant": dolfinx.fem.Constant(line, 1.0),
        "a DOLFINx Expression": dolfinx.fem.Expression.__new__(
            dolfinx.fem.Expression
        ),  # a whole one would be compiled
        "a UFL expression": 2 * function,
        "a NumPy array": np.ones(3),
        "a UFL SpatialCoordinate": ufl.SpatialCoordinate(line)[0],
    }


GIVEN = [
    "a DOLFINx Function",
    "a DOLFINx Constant",
    "a DOLFINx Expression",
    "a UFL expression",
    "a NumPy array",
]
HELD = ["a DOLFINx Function", "a DOLFINx Constant", "a UFL SpatialCoordinate"]


class Supplied(Mechanism):
    supply: Annotated[Parameter, Unit("mol/(m^2 s)")] = 0
    factor: float = 1.0
    weights: dict[str, float] | None = None

    def flux(self, site):
        return {"K": self.factor * site(self.supply)}


def built(changes):
    return build(load_case("mori2015", changes), meshed=True)


@pytest.mark.parametrize("kind", GIVEN)
def test_it_is_refused_when_the_case_is_read(on_mesh, kind):
    value, forms = (
        on_mesh[kind],
        "text with its unit, a formula in text, a table by region, or a function",
    )
    with pytest.raises(
        InputError, match=f"^{PUMP}: found {kind}; expected a current per area.*{forms}"
    ):
        load_case("mori2015", {PUMP: value})
    with pytest.raises(
        InputError, match=f'^{PUMP}: for the region "core", found {kind}; .*{forms}'
    ):
        load_case("mori2015", {PUMP: {"core": value, "default": 0}})
    with pytest.raises(InputError, match=f"^supply: found {kind}; .*{forms}"):
        Supplied(supply=value)
    with pytest.raises(
        InputError,
        match=f"^time.end: found {kind}; expected a time .* Give text with its unit$",
    ):
        load_case("mori2015", {"time.end": value})


@pytest.mark.parametrize(
    "key",
    [
        "compartments.ecs.concentrations.K",
        "compartments.ecs.concentrations",
        "compartments.ecs.anisotropy.fibre",
        "compartments.neuron.volume_fraction",
        "ions.K.valence",
        "limits.no_flow",
        "mesh",
        "mesh.size",
        "regions.core",
        f"{MECHANISMS}.KA",
        f"{MECHANISMS}.KA.ions",
    ],
)
def test_no_key_takes_a_function_on_a_mesh(on_mesh, key):
    with pytest.raises(InputError, match=f"^{key}.*: found a DOLFINx Function"):
        load_case("mori2015", {key: on_mesh["a DOLFINx Function"]})


def test_a_plain_number_of_ones_own_takes_none_either(on_mesh):
    with pytest.raises(InputError, match=r"^factor: found a DOLFINx Function"):
        Supplied(factor=on_mesh["a DOLFINx Function"])
    with pytest.raises(InputError, match=r"^weights: found a UFL expression"):
        Supplied(weights={"K": on_mesh["a UFL expression"]})


@pytest.mark.parametrize("kind", HELD)
def test_it_is_found_within_what_the_users_code_returns(on_mesh, kind):
    value = on_mesh[kind]

    class Holding(Mechanism):
        def flux(self, site):
            return {"K": ufl.conditional(value > 0, site.voltage, 0)}

    class Gated(Supplied):
        def kinetics(self, site):
            return [Gate("m", ufl.exp(value), 1.0)]

    with pytest.raises(
        InputError,
        match=rf"^{PUMP}: the function's result holds {kind}; .*site\.x\[0\]",
    ):
        built({PUMP: lambda site: 0.1 * value * site.x[0]})
    with pytest.raises(
        InputError, match=f"^{MECHANISMS}.mine: the flux of K holds {kind}"
    ):
        built({f"{MECHANISMS}.mine": Holding()})
    with pytest.raises(
        InputError, match=f"^{MECHANISMS}.mine: a rate of m holds {kind}"
    ):
        built({f"{MECHANISMS}.mine": Gated()})


def test_a_function_of_a_site_cannot_evaluate_a_function_on_a_mesh(on_mesh):
    function, evaluate = on_mesh["a DOLFINx Function"], ufl.Coefficient.evaluate
    with pytest.raises(InputError, match=f"^{PUMP}: it evaluates a DOLFINx Function"):
        built({PUMP: lambda site: function(site.x)})
    with pytest.raises(InputError, match=f"^{PUMP}: .*line"):
        built({PUMP: lambda site: math.exp(function)})
    with pytest.raises(
        InputError, match=f"^{PUMP}: the function's result is a NumPy array"
    ):
        built({PUMP: lambda site: function.x.array * site.time})
    assert ufl.Coefficient.evaluate is evaluate
