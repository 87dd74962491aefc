"""A drug leaks from a vessel and blocks a channel, so the wave has to go round it.

The drug is a model in plain DOLFINx, coupled both ways. It diffuses through the
extracellular space, whose volume fraction mdfem gives. In return it sets the
permeability of the persistent sodium channel, which mdfem reads as a Field.
"""

import argparse
from pathlib import Path

from mpi4py import MPI  # isort: skip  (it has to come before DOLFINx)

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import create_rectangle
from matplotlib.tri import Triangulation

import mdfem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse mesh and long steps")
quick = parser.parse_args().quick
picture = Path("results/demos/drug.png")

# Lengths are in mm, times in s, and the drug in uM.
DIFFUSION = 3e-4  # in the extracellular space
LEAK = 0.01  # through the vessel's wall, per volume of tissue
PLASMA = 30.0
HALF_BLOCK = 1.0
EXCHANGE = 0.25  # the time between exchanges of the two models

divisions = [30, 20] if quick else [90, 60]
mesh = create_rectangle(MPI.COMM_SELF, [(0, 0), (3, 2)], divisions)
V = fem.functionspace(mesh, ("Lagrange", 1))
drug, amount, alpha, vessel, permeability = (fem.Function(V) for _ in range(5))
vessel.interpolate(lambda x: np.exp(-((x[0] - 1.5) ** 2 + (x[1] - 1) ** 2) / 0.15**2))
permeability.x.array[:] = 2e-5

changes = {
    "time": {"end": "48 s", "step": "50 ms" if quick else "10 ms"},
    "compartments.neuron.mechanisms": {
        "NaP": {"permeability": mdfem.Field(permeability, "cm/s")},
        "stimulus": {"shape": "plane", "radius": "0.4 mm"},
    },
}
simulation = mdfem.Simulation(mdfem.load_case("mori2015", changes), mesh, unit="mm")

# d(alpha c)/dt = div(alpha D grad c) + leak (plasma - c), by backward Euler.
c, v, dt = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Constant(mesh, 1.0)
dx = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
F = (alpha * c - amount) / dt * v * dx
F += alpha * DIFFUSION * ufl.dot(ufl.grad(c), ufl.grad(v)) * dx
F -= LEAK * vessel * (PLASMA - c) * v * dx
options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(
    *ufl.system(F), u=drug, petsc_options=options, petsc_options_prefix="drug"
)


def diffuse(duration: float) -> None:
    """Move the drug on, in the space that the cells now leave, and apply its block."""
    amount.x.array[:] = alpha.x.array * drug.x.array
    alpha.interpolate(simulation.function("alpha_ecs"))
    dt.value = duration
    problem.solve()
    permeability.x.array[:] = 2e-5 / (1 + drug.x.array / HALF_BLOCK)


for _ in range(60):  # two minutes of infusion before the stimulus
    diffuse(2.0)
blocked = drug.x.array / (drug.x.array + HALF_BLOCK)

x, y, _ = simulation.points.T
probe = np.argmin(np.hypot(x - 1.5, y - 1.6))
times, trace = np.arange(EXCHANGE, 48.01, EXCHANGE), []
for time in times:
    simulation.advance(time)
    diffuse(EXCHANGE)
    trace.append([drug.x.array[probe], alpha.x.array[probe]])
arrival = simulation.values("arrival_s")
spared = np.isnan(arrival)
print(f"The wave spares {spared.mean():.0%} of the sheet, in which at least")
print(f"{blocked[spared].min():.0%} of the channels were blocked at the start.")

figure, (sheet, course) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
block = sheet.tripcolor(x, y, 100 * blocked, cmap="Oranges", shading="gouraud")
reached = Triangulation(x, y)
reached.set_mask(spared[reached.triangles].any(axis=1))
fronts = sheet.tricontour(reached, np.nan_to_num(arrival), range(3, 46, 3), colors="k")
sheet.text(1.5, 1, "spared", color="white", ha="center", va="center")
fronts.set(linewidth=0.8)
sheet.clabel(fronts, [3, 9, 15, 27], fmt="%g s", fontsize="small")
sheet.plot(x[probe], y[probe], "o", color="C0")
sheet.set(title="The front, every 3 s", xlabel="x (mm)", ylabel="y (mm)", aspect=1)
figure.colorbar(block, label="channels blocked at the start (%)", shrink=0.85)

relative = np.array(trace) / trace[0]
course.plot(times, relative, label=["drug", "extracellular volume"])
course.set(title="At the dot, swelling cells concentrate the drug", xmargin=0)
course.set(xlabel="time (s)", ylabel="relative to the start", ylim=0)
course.legend()

picture.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(picture)
print(picture)
