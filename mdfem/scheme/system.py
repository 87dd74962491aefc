"""The equations of one time step, as the solver takes them. They hold no physiology.

At each node, for unknowns x whose first `transported` entries y are potentials,

    residuals[a](x) - div( sum_b mobility[a, b] grad y[b] ) = 0     for a < transported
    residuals[a](x) = 0                                             for the rest.

The mobility is symmetric and semidefinite, unless the budget is `voided`.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.schema.symbols import Symbols

if TYPE_CHECKING:
    from mdfem.scheme.state import Layout

STEP = Symbol("dt")
MEAN_IMBALANCE = Symbol("mean imbalance")  # of `System.imbalance`, in a closed piece

type Direction = dict[int, float]  # a change of the unknowns, by index
type Kind = Literal["passive", "active", "external"]
type Rates = dict[tuple[Symbol | None, Symbol | None], Expr]  # 1/s, by (from, to)


@dataclass(frozen=True)
class Equation:
    """One row. The solver eliminates the rows in order, each for its own unknown."""

    field: str  # the field to blame if it does not converge
    unknown: Symbol
    past: Symbol  # the unknown at the state that lagged terms use
    residual: Expr
    misfit: Symbol  # what the solve leaves of the whole residual; for the budget only
    size: Expr  # of its largest terms
    # The amount that it balances, if that is proportional to exp(unknown).
    conserved: Expr | None = None
    # The residual again, in a form in which nothing large cancels:
    # STEP (sum_j weights[j] residuals[j] - remainder).
    rewritten: tuple[Direction, Expr] | None = None
    # The free energy, over `Budget.energy_unit`, that comes with a unit of what the row
    # balances; 0 for a constraint.
    potential: Expr = 0.0


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """A tensor that does not change in time; `None` stands for the identity."""

    key: str
    matrix: list[list[Expr]]  # 3 by 3
    given: int  # how many axes the user described
    inverse: bool  # the mobility takes the inverse of `matrix`


@dataclass(frozen=True)
class Coupling:
    """A part of the flux of row `row`: -mobility * tensor * grad(unknown `column`).

    The mobility is `coefficient` times none, one or two concentrations. Couplings of
    the same row and column add up, and a transported row may have none.
    """

    row: int
    column: int
    mobility: Expr
    tensor: Anisotropy | None
    coefficient: Expr
    carried: tuple[Expr, ...]  # ln(c / mM) of those concentrations

    @property
    def is_diffusion(self) -> bool:
        """Whether it is an ion's own D c, and not a part of the flow."""
        return self.row == self.column and len(self.carried) == 1


@dataclass(frozen=True)
class Kinetics:
    """States that hop at given rates. A gate's partner, `None`, is 1 less the gate."""

    key: str
    states: list[Symbol]
    rates: Rates
    current: Expr  # what these states control
    depolarisation: Direction  # raises that current's voltage, and nothing else


@dataclass(frozen=True)
class Gauge:
    """A potential that only differences of matter, unless the outside anchors it."""

    direction: Direction
    unknown: int  # one that moves with it; -1 at a lone point, where there is none
    value: Expr  # is made 0 at the reference node
    anchor: Expr  # is positive where the outside fixes it
    inflow: list[Expr]  # must sum to 0 over a piece of mesh that is not anchored
    refusal: str  # says why
    # Labels the pieces, if walls may divide the mesh. It is negative within a wall.
    piece: Symbol | None = None


@dataclass(frozen=True)
class Requirement:
    """An expression that must be positive at the start, at every node or at some."""

    key: str
    message: str
    value: Expr
    everywhere: bool = True
    # The size of this expression's derivative in this direction adds to the value.
    slope: tuple[Expr, Direction] | None = None


@dataclass(frozen=True)
class Dissipation:
    """Free energy that one process uses up, in W/m^3."""

    name: str
    key: str
    kind: Kind
    rate: Expr


@dataclass(frozen=True)
class Budget:
    """Densities whose integrals must balance over every step."""

    energy: Expr  # J/m^3
    energy_before: Expr  # the same function of the history
    energy_unit: Expr  # J/m^3 for a residual of 1 times a potential of 1
    dissipations: list[Dissipation]
    totals: dict[str, Expr]  # mM of tissue, by ion
    supplies: dict[str, Expr]  # mM/s from outside, by ion
    voided: str | None = None  # why the energy inequality does not hold, if it does not
    # The sums of totals that change only by supply, by name: the weight of each ion.
    conserved: dict[str, dict[str, float]] = field(default_factory=dict)
    reacting: tuple[str, ...] = ()  # the ions that are made or used up
    resolution: float = 0.0  # mM: fields do not show a smaller amount below 0


@dataclass(frozen=True)
class Velocity:
    """An output field: the flux of one transported row, times a factor."""

    row: int
    factor: Expr


@dataclass(frozen=True)
class System:
    """All that the solver knows of a tissue."""

    layout: "Layout"  # `layout.slots[i]` is the (compartment, species) of row i
    equations: list[Equation]
    transported: int
    couplings: list[Coupling]
    stored: dict[Symbol, Expr]  # each symbol of history, and what it is the history of
    positive: list[Expr]  # history that is not positive cannot be stepped from
    imbalance: Expr  # the history's error in what the first gauge conserves
    kinetics: list[Kinetics]  # the rates of one may read the states of those before it
    gauges: list[Gauge]
    modes: list[Direction]  # of the potentials; may reach far in a step; widest first
    damped: list[Expr]  # of order one; a Newton update changes each by about 1 at most
    tracked: list[tuple[Expr, Expr]]  # of order one; with its weight in a step's error
    budget: Budget
    fields: dict[str, Expr]
    velocities: dict[str, Velocity]
    from_fields: list[Expr]  # the unknowns, in symbols named like the fields
    requirements: list[Requirement]
    symbols: Symbols
    logarithmic: bool = False  # edges take the logarithmic mean of concentrations
    fluxes: dict[str, Expr] = field(default_factory=dict)  # fields that may read gates
    notices: tuple[str, ...] = ()

    @property
    def unknowns(self) -> list[Symbol]:
        return [equation.unknown for equation in self.equations]

    @property
    def gates(self) -> list[Symbol]:
        return [state for kinetics in self.kinetics for state in kinetics.states]
