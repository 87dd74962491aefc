"""The equations of one time step, in the form that the solver takes. It holds no physiology.

At each node, for unknowns x whose first `transported` entries y are potentials,

    residuals[a](x) - div( sum_b mobility[a, b] grad y[b] ) = 0     for a < transported
    residuals[a](x) = 0                                             for the rest.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.inputs import Symbols

if TYPE_CHECKING:
    from mdfem.scheme.state import Layout

STEP = Symbol("dt")
MEAN_IMBALANCE = Symbol(
    "mean imbalance"
)  # of `System.imbalance`, over a piece of mesh that is closed

type Direction = dict[int, float]  # a change of the unknowns, by index
type Kind = Literal["passive", "active", "external"]


@dataclass(frozen=True)
class Equation:
    """One row. The solver eliminates the rows in order, each for the unknown that it is paired with."""

    field: str  # the field to blame if it does not converge
    unknown: Symbol
    past: Symbol  # the unknown at the state that lagged terms use
    residual: Expr
    misfit: Symbol  # what the solve leaves of the whole residual; only the budget may use it
    size: Expr  # of its largest terms
    conserved: Expr | None = (
        None  # the amount that it balances, if that is proportional to exp(unknown)
    )
    # The residual again, as STEP (sum_j weights[j] residuals[j] - remainder), in which nothing large cancels.
    rewritten: tuple[Direction, Expr] | None = None


@dataclass(frozen=True, eq=False)
class Anisotropy:
    """A tensor that does not change in time; `None` stands for the identity."""

    key: str
    matrix: list[list[Expr]]  # 3 by 3
    given: int  # how many axes the user described
    inverse: bool  # the mobility takes the inverse of `matrix`


@dataclass(frozen=True)
class Coupling:
    """One entry of the mobility: row `row` has the flux -mobility * tensor * grad(unknown `column`).

    The mobility is `coefficient` times none, one or two concentrations.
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
    """States that hop at given rates. A lone state is a gate, whose partner `None` is 1 less it."""

    key: str
    states: list[Symbol]
    rates: dict[tuple[Symbol | None, Symbol | None], Expr]
    current: Expr  # what these states control
    depolarisation: (
        Direction  # raises the voltage that drives that current, and nothing else
    )


@dataclass(frozen=True)
class Gauge:
    """A potential that only differences of matter, unless something outside anchors it."""

    direction: Direction
    unknown: (
        int  # one unknown that moves with it; -1 at a lone point, where it has none
    )
    value: Expr  # is made 0 at the reference node
    anchor: Expr  # is positive where the outside fixes it
    inflow: list[Expr]  # must sum to 0 over a piece of mesh that is not anchored
    refusal: str  # says why
    piece: Symbol | None = (
        None  # labels the pieces, if walls may divide the mesh; negative within a wall
    )


@dataclass(frozen=True)
class Requirement:
    """An expression that must be positive at the start, at every node or at some node."""

    key: str
    message: str
    value: Expr
    everywhere: bool = True
    slope: tuple[Expr, Direction] | None = (
        None  # the derivative of this along that is added to the value
    )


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


@dataclass(frozen=True)
class Velocity:
    """An output field: the flux of one transported row, times a factor."""

    row: int
    factor: Expr


@dataclass(frozen=True)
class System:
    layout: "Layout"  # `layout.slots[i]` is the (compartment, species) of row i
    equations: list[Equation]
    transported: int
    couplings: list[Coupling]
    stored: dict[
        Symbol, Expr
    ]  # each symbol of history, and the quantity that it is the history of
    positive: list[Expr]  # history that is not positive cannot be stepped from
    imbalance: Expr  # the history's error in what the first gauge conserves
    kinetics: list[Kinetics]
    gauges: list[Gauge]
    modes: list[
        Direction
    ]  # changes of the potentials that may reach far in one step, widest first
    damped: list[
        Expr
    ]  # of order one; a Newton update may change each by about 1 at most
    tracked: list[
        tuple[Expr, Expr]
    ]  # of order one, each with its weight in the error of a step
    budget: Budget
    fields: dict[str, Expr]
    velocities: dict[str, Velocity]
    from_fields: list[Expr]  # the unknowns, in symbols named like the fields
    requirements: list[Requirement]
    symbols: Symbols
    logarithmic: bool = False  # between nodes, the mobility takes the logarithmic mean of concentrations

    @property
    def unknowns(self) -> list[Symbol]:
        return [equation.unknown for equation in self.equations]

    @property
    def gates(self) -> list[Symbol]:
        return [state for kinetics in self.kinetics for state in kinetics.states]
