"""Chemical reactions among the solutes of one compartment."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator

from mdfem.errors import unknown_name
from mdfem.formulas.units import dimension_of
from mdfem.formulas.variables import current_scope
from mdfem.model.open_unit import OpenUnit, misfit
from mdfem.schema.parameters import Unit
from mdfem.schema.problems import shown
from mdfem.schema.table import CompartmentName, Table

MAX_MOLECULES = 100  # of one solute, in an equation or a cycle of a pump
MAX_ORDER = 8

_ARROW = re.compile("(<->|<=>|⇌|↔|->|→)")
_ONE_WAY = ("->", "→")
_TERM = re.compile(r"(?:(\d{1,6}(?:\.\d{1,9})?)\s*\*?\s*)?([A-Za-z]\w*)", re.ASCII)
_NOTHING = ("", "0", "∅")
_CONSTANT = OpenUnit("1/s, over mM for each molecule after the first", "not negative")

type Side = dict[str, Fraction]  # how many of each solute


@dataclass(frozen=True)
class ChemicalEquation:
    reactants: Side
    products: Side
    is_reversible: bool

    @property
    def solutes(self) -> list[str]:
        return list(self.reactants | self.products)

    @property
    def made(self) -> Side:
        """nu: how many of each solute one turn makes, unless that is none."""
        net = {}
        for solute in self.solutes:
            made = self.products.get(solute, Fraction()) - self.reactants.get(solute, 0)
            if made:
                net[solute] = made
        return net


@lru_cache(maxsize=256)
def read_equation(text: str) -> ChemicalEquation:
    parts = _ARROW.split(text)
    if len(parts) != 3:
        raise ValueError('expected one arrow, -> or <->, as in "Ca + B <-> CaB"')
    left, arrow, right = parts
    equation = ChemicalEquation(_side(left), _side(right), arrow not in _ONE_WAY)
    if not equation.made:
        raise ValueError("both sides are the same, so it changes nothing")
    return equation


def _side(text: str) -> Side:
    side: Side = {}
    if text.strip() in _NOTHING:
        return side
    for term in text.split("+"):
        found = _TERM.fullmatch(term.strip())
        if found is None:
            raise ValueError(
                'expected names of the table ions joined by +, as in "2 Ca + B"; '
                "write no charges"
            )
        count, solute = Fraction(found[1] or 1), found[2]
        if not 0 < count <= MAX_MOLECULES:
            raise ValueError(
                f"the number of {solute} must be above 0, and {MAX_MOLECULES} at most"
            )
        side[solute] = side.get(solute, 0) + count
    return side


def _is_sound(text: str) -> str:
    try:
        _check_solutes(read_equation(text))
    except ValueError as error:
        raise ValueError(f"found {shown(text)}: {error}") from None
    return text


def _check_solutes(equation: ChemicalEquation) -> None:
    scope = current_scope()
    if scope is None:
        return
    for solute in equation.solutes:
        if solute not in scope.ions:
            raise ValueError(unknown_name("ion", solute, scope.ions))
        if solute not in scope.valences:
            return  # the wrong valence is reported under its own key

    def charge(side: Side) -> float:
        return float(sum(count * scope.valences[s] for s, count in side.items()))

    left, right = charge(equation.reactants), charge(equation.products)
    if left != right:
        raise ValueError(
            f"the charge does not balance: it is {left:+g} on the left and {right:+g} "
            "on the right; check the valences in the table ions"
        )


class Reaction(Table):
    """A reaction within one compartment: give forward and backward, or rate."""

    compartment: CompartmentName | None = None
    """Where it takes place; the extracellular space if left out."""
    equation: Annotated[str, AfterValidator(_is_sound)]
    """Such as "Ca + B <-> CaB", "2 A -> C" or "O2 ->". Charge must balance."""
    forward: Annotated[Any, _CONSTANT] | None = None
    """Rate constant of mass action from left to right."""
    backward: Annotated[Any, _CONSTANT] | None = None
    """The same from right to left, with <->."""
    rate: Annotated[Any, Unit("mM/s")] | None = None
    """In place of those: net turns per volume of the compartment, as any formula."""
    enabled: bool = True
    """Set it to false to leave an inherited reaction out."""

    @property
    def sides(self) -> ChemicalEquation:
        return read_equation(self.equation)

    def _problems(self) -> dict[str, str]:
        sides = self.sides
        if self.rate is not None:
            if self.forward is None and self.backward is None:
                return {}
            return {"rate": 'give rate or the rate constants; "unset" removes a key'}
        if self.forward is None:
            return {"forward": "this key is missing; or give rate in its place"}
        if sides.is_reversible and self.backward is None:
            return {"backward": "this key is missing; write -> if it goes one way"}
        if self.backward is not None and not sides.is_reversible:
            return {"backward": "the equation goes one way; write <-> in it"}

        found = {"forward": _wrong_for(self.forward, sides.reactants)}
        if self.backward is not None:
            found["backward"] = _wrong_for(self.backward, sides.products)
        return {key: problem for key, problem in found.items() if problem}


def _wrong_for(constant: Any, side: Side) -> str | None:
    """What is wrong with a rate constant for the solutes that it multiplies."""
    order = int(sum(side.values()))
    if order > MAX_ORDER or any(count.denominator > 1 for count in side.values()):
        return (
            f"mass action needs whole numbers of molecules, {MAX_ORDER} at most; "
            "give rate in its place"
        )
    examples = {0: "mM/s", 1: "1/s", 2: "1/(mM s)"}
    example = examples.get(order, f"1/(mM^{order - 1} s)")
    dimension = dimension_of(f"mM^{1 - order} s^-1")
    expected = f"a unit such as {example}, since this direction is of order {order}"
    return misfit(constant, dimension, expected)
