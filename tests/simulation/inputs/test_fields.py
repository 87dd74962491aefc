"""A DOLFINx Function or Constant is a parameter, read again before each step."""

import copy
import pickle

import basix.ufl
import numpy as np
import pytest
from pytest import approx
from support import SMALL, python_script

import mdfem
from mdfem import Field, InputError
from mdfem.runtime import MPI, dolfinx

fem = dolfinx.fem
PUMP = "compartments.neuron.mechanisms.pump.max_current"
SOURCE = "sources.pipette.ions.X"
both_schemes = pytest.mark.parametrize("scheme", ["adaptive", "euler"])


@pytest.fixture(scope="module")
def line():
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 40)


def function(mesh, values, element=("Lagrange", 1)):
    made = fem.Function(fem.functionspace(mesh, element))
    made.interpolate(values)
    return made


def solute(changes, mesh=None, scheme="euler", **parts):
    """An uncharged solute that all but stays where it is put."""
    case = mdfem.Case(
        ions={"X": {"valence": 0, "diffusion": "1e-19 m^2/s"}},
        compartments={"ecs": {"concentrations": {"X": "1000 mM"}}},
        time={"end": "10 s", "scheme": scheme, "step": "0.5 s"},
    )
    case = mdfem.load_case(case, changes)
    return mdfem.Simulation(case, mesh, unit="mm" if mesh else None, **parts)


def gained(simulation, until=None):
    simulation.advance(until)
    return simulation.values("X_ecs_mM") - 1000


def parabola(x):
    return 1 + x[0] ** 2


@pytest.mark.parametrize(
    "element", [("P", 1), ("P", 2), ("P", 3), ("DG", 1), ("DG", 2)]
)
def test_a_function_is_read_at_the_vertices_in_its_unit(line, element):
    rate = function(line, parabola, element)
    simulation = solute({SOURCE: Field(rate, "uM/s")}, line)
    expected = 1e-2 * parabola(simulation.points.T)
    assert gained(simulation) == approx(expected, rel=1e-6)


def test_values_by_cell_keep_their_integral(line):
    rate = function(line, lambda x: 1.0 * (x[0] < 0.3), ("DG", 0))
    simulation = solute({SOURCE: Field(rate, "mM/s")}, line)
    simulation.advance()
    assert simulation.budget()["X_supplied_mM"] == approx(10 * 0.3, rel=1e-9)


@pytest.mark.parametrize("kind", ["mixed", "vector"])
def test_a_sub_function_follows_its_whole(line, kind):
    linear, quadratic = (basix.ufl.element("P", "interval", n) for n in (1, 2))
    element = basix.ufl.mixed_element([linear, quadratic])
    if kind == "vector":
        element = basix.ufl.blocked_element(quadratic, shape=(2,))
    whole = fem.Function(fem.functionspace(line, element))
    simulation = solute({SOURCE: Field(whole.sub(1), "mM/s")}, line)
    whole.x.array[:] = np.nan
    whole.sub(1).interpolate(parabola)
    assert gained(simulation) == approx(10 * parabola(simulation.points.T), rel=1e-6)


def test_a_field_counts_only_within_its_region(line):
    rate = function(line, lambda x: np.where(x[0] < 0.5, 2.0, np.nan), ("DG", 0))
    by_region = {"left": Field(rate, "mM/s"), "default": "1 mM/s"}
    simulation = solute({"regions.left": "x < 0.5 mm", SOURCE: by_region}, line)
    simulation.advance(4)
    rate.x.array[:] *= 3
    simulation.advance()
    left, right = 4 * 2 + 6 * 6, 10
    assert simulation.budget()["X_supplied_mM"] == approx((left + right) / 2, rel=1e-9)


@both_schemes
def test_a_constant_that_is_switched_delivers_its_amount_at_a_point(line, scheme):
    rate = fem.Constant(line, 0.0)
    simulation = solute({SOURCE: Field(rate, "mM/s")}, scheme=scheme)
    simulation.advance(5)
    rate.value = 1e-3
    simulation.advance(6)
    rate.value = 0.0
    assert gained(simulation) == approx(1e-3, rel=1e-4)


def test_a_field_that_moves_before_every_step_does_not_keep_the_steps_short(line):
    rate = fem.Constant(line, 0.0)
    changes = {SOURCE: Field(rate, "mM/s"), "time.max_step": "0.1 s"}
    simulation = solute(changes, scheme="adaptive")
    while simulation.time < 10 - 1e-9:
        rate.value = simulation.time
        simulation.step()
    assert simulation.summary()["steps"] < 200
    assert gained(simulation) == approx(50, rel=0.03)  # the rate lags by a step


def test_a_change_of_diffusion_changes_the_decay_of_a_cosine(line):
    diffusion = fem.Constant(line, 0.002)
    changes = {
        "ions.X.diffusion": Field(diffusion, "mm^2/s"),
        "compartments.ecs.concentrations.X": "1000 mM + 100 mM * cos(pi * x / 1 mm)",
        "time.step": "20 ms",
    }
    simulation = solute(changes, line)
    simulation.advance(5)
    diffusion.value = 0.02
    amplitude = 100 * np.exp(-(np.pi**2) * (0.002 * 5 + 0.02 * 5))
    assert gained(simulation).max() == approx(amplitude, rel=5e-3)


def test_new_values_and_another_space_compile_nothing(line, compilations):
    solute({SOURCE: Field(fem.Constant(line, 1.0), "mM/s")}, line).step()
    before = compilations()
    rate = function(line, parabola, ("DG", 0))
    simulation = solute({SOURCE: Field(rate, "uM/s")}, line)
    rate.x.array[:] = 7.0
    assert gained(simulation) == approx(0.07, rel=1e-6)
    assert compilations() == before


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.nan, r"nan um\^2/s at \(0.25\) mm, but it must be a finite number"),
        (np.inf, r"inf um\^2/s at \(0.25\) mm, but it must be a finite number"),
        (-2.0, r"-2 um\^2/s at \(0.25\) mm, but it must not be negative"),
    ],
)
def test_a_wrong_value_is_refused_and_the_run_goes_on_once_mended(line, value, cause):
    def run(spoils):
        diffusion = function(line, lambda x: 1000 * parabola(x))
        changes = {
            "ions.X.diffusion": Field(diffusion, "um^2/s"),
            "compartments.ecs.concentrations.X": "1000 mM + 1 M * x / 1 mm",
        }
        simulation = solute(changes, line)
        simulation.advance(2)
        if spoils:
            node = np.argmin(np.abs(simulation.points[:, 0] - 0.25))
            right, diffusion.x.array[node] = diffusion.x.array[node], value
            message = f"^ions.X.diffusion: at t = 2 s its Function is {cause}$"
            for _ in range(2):
                with pytest.raises(InputError, match=message):
                    simulation.step()
            assert simulation.time == 2
            diffusion.x.array[node] = right
        return gained(simulation)

    assert run(spoils=True).tolist() == run(spoils=False).tolist()


def test_what_is_no_scalar_function_with_a_unit_is_refused(line):
    scalar = function(line, parabola)
    vector = fem.Function(fem.functionspace(line, ("Lagrange", 1, (2,))))
    for values, unit, message in [
        (2 * scalar, "mM", "found a UFL expression; .* Interpolate it"),
        (scalar.x.array, "mM", "found a NumPy array"),
        (3.0, "mM", "found 3.0; expected a DOLFINx Function or Constant"),
        (vector, "mM", r"shape \(2,\); expected a scalar"),
        (fem.Constant(line, np.ones(3)), "mM", r"shape \(3,\)"),
        (scalar, "mMol/spoon", 'found the unit "mMol/spoon"'),
    ]:
        with pytest.raises(InputError, match=f"^Field: .*{message}"):
            Field(values, unit)
    for key, unit, message in [
        (PUMP, "mV", "it is a voltage .*; expected a current per area"),
        (PUMP, "", "it has no unit"),
        ("time.end", "s", "this value cannot vary"),
    ]:
        with pytest.raises(InputError, match=f"^{key}: .*{message}"):
            mdfem.load_case("mori2015", {key: Field(scalar, unit)})


def test_a_function_that_the_mesh_cannot_take_is_refused(line):
    other = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 40)
    at_points = basix.ufl.quadrature_element("interval", degree=2)
    for rate, mesh, message in [
        (function(other, parabola), line, "another mesh"),
        (function(line, parabola), None, "a single point has no mesh"),
        (fem.Function(fem.functionspace(line, at_points)), line, "family quadrature"),
    ]:
        with pytest.raises(InputError, match=f"^{SOURCE}: .*{message}"):
            solute({SOURCE: Field(rate, "mM/s")}, mesh)


def test_a_starting_value_is_copied_and_a_lasting_one_may_not_change(line):
    start, inert = function(line, parabola), fem.Constant(line, 0.1)
    changes = {
        "compartments.ecs.concentrations.X": Field(start, "M"),
        "inert_fraction": Field(inert),
    }
    simulation = solute(changes, line)
    start.x.array[:] = np.nan
    x = simulation.points[:, 0]
    assert gained(simulation, 1) == approx(1000 * x**2, abs=1e-3)
    inert.value = 0.2
    with pytest.raises(InputError, match=r"^inert_fraction: .* cannot vary in time"):
        simulation.step()
    inert.value = 0.1
    assert simulation.step() == 1.5


def test_a_current_that_cannot_leave_is_refused_when_it_is_switched_on(line):
    sodium, chloride = fem.Constant(line, 0.0), fem.Constant(line, 0.0)
    case = mdfem.Case(
        ions={
            "Na": {"valence": 1, "diffusion": "1e-9 m^2/s"},
            "Cl": {"valence": -1, "diffusion": "2e-9 m^2/s"},
        },
        compartments={"ecs": {"concentrations": {"Na": "100 mM", "Cl": "100 mM"}}},
        sources={
            "salt": {
                "ions": {"Na": Field(sodium, "mM/s"), "Cl": Field(chloride, "mM/s")}
            }
        },
        time={"end": "2 s", "scheme": "euler", "step": "1 s"},
    )
    simulation = mdfem.Simulation(case, line, unit="mm")
    sodium.value = 1.0
    with pytest.raises(InputError, match=r"^sources.salt.ions.Na: .*a net current"):
        simulation.step()
    chloride.value = 1.0
    simulation.advance()
    assert simulation.values("Na_ecs_mM") == approx(102)


def test_a_copy_of_a_case_follows_the_same_values_and_a_file_cannot(line, tmp_path):
    rate = fem.Constant(line, 1.0)
    case = solute({SOURCE: Field(rate, "mM/s"), "output.figure": False}).case
    copied = mdfem.load_case(copy.deepcopy(case), {"time.end": "5 s"})
    rate.value = 2.0
    result = mdfem.run(copied, tmp_path, progress=False)
    assert result.budget["X_supplied_mM"][-1] == approx(10)
    with pytest.raises(InputError, match=f"^{SOURCE}: this value was a Field"):
        mdfem.load_case(tmp_path)
    with pytest.raises(InputError, match="cannot be pickled"):
        pickle.dumps(case)


@pytest.mark.validation
@both_schemes
def test_a_field_gives_the_wave_of_the_formula_that_it_holds(scheme):
    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 20, [0, 0.4])
    supply = function(mesh, lambda x: 13 - 5 * x[0])

    def run(pump):
        changes = SMALL | {PUMP: pump, "time.scheme": scheme, "time.end": "3 s"}
        case = mdfem.load_case("mori2015", changes)
        simulation = mdfem.Simulation(case, mesh, unit="mm")
        rest = simulation.values("vm_neuron_mV")
        simulation.advance(1)
        supply.x.array[:] *= 0.5 if isinstance(pump, Field) else 1.0
        simulation.advance()
        assert simulation.summary()["energy_violation"] == 0
        return rest, simulation.values("K_ecs_mM")

    expected = run("(13 - 5 * x / 1 mm) * 1 uA/cm^2 * where(t < 1 s, 1, 0.5)")
    found = run(Field(supply, "uA/cm^2"))
    assert np.ptp(expected[0]) > 0.01
    assert found[0] == approx(expected[0], rel=1e-9)
    assert found[1] == approx(expected[1], rel=1e-6 if scheme == "euler" else 1e-2)


@pytest.mark.validation
def test_anoxia_by_a_field_is_no_wave():
    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 100, [0, 2])
    supply = function(mesh, lambda x: 13 + 0 * x[0])
    changes = {
        PUMP: Field(supply, "uA/cm^2"),
        "compartments.neuron.mechanisms.stimulus": None,
        "time.scheme": "adaptive",
        "time.end": "60 s",
    }
    simulation = mdfem.Simulation(mdfem.load_case("mori2015", changes), mesh, unit="mm")
    simulation.advance(5)
    supply.interpolate(lambda x: 0.5 * x[0])
    simulation.advance()
    assert np.isfinite(simulation.values("arrival_s")).all()
    summary = simulation.summary()
    assert summary["wave_speed_mm_per_min"] is None
    assert any(line.startswith("no wave speed") for line in summary["warnings"])


@pytest.mark.validation
def test_ranks_read_a_function_alike_and_refuse_it_together():
    script = """
        import numpy as np, mdfem
        from mdfem.runtime import MPI, dolfinx

        comm = MPI.COMM_WORLD
        mesh = dolfinx.mesh.create_unit_square(comm, 7, 6)
        for element in [("P", 1), ("P", 2), ("DG", 1)]:
            rate = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
            case = mdfem.Case(
                ions={"X": {"valence": 0, "diffusion": "1e-19 m^2/s"}},
                compartments={"ecs": {"concentrations": {"X": "1 mM"}}},
                sources={"a": {"ions": {"X": mdfem.Field(rate, "mM/s")}}},
                time={"end": "2 s", "scheme": "euler", "step": "1 s"},
            )
            simulation = mdfem.Simulation(case, mesh, unit="mm")
            if comm.rank == 1:
                rate.x.array[:] = np.nan
            try:
                simulation.step()
            except mdfem.InputError as error:
                assert len(set(comm.allgather(str(error)))) == 1
            assert simulation.time == 0
            rate.interpolate(lambda x: x[0] + x[1] ** 2)
            rate.x.array[rate.x.index_map.size_local :] = 99.0  # ghosts out of date
            simulation.advance()
            x, y, _ = simulation.points.T
            assert np.allclose(simulation.values("X_ecs_mM"), 1 + 2 * (x + y**2))
    """
    done = python_script(script, ranks=3)
    assert done.returncode == 0, done.stderr
