"""The constants of a case: names that stand for a value or a formula in any other."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

from mdfem.formulas.formula import FormulaError, Name, Number, Tree, call, names


@dataclass(frozen=True)
class Constants:
    """By name: the formula with all other constants put in, or what is wrong."""

    trees: dict[str, Tree] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)  # as they were written

    def __iter__(self) -> Iterator[str]:
        return iter([*self.trees, *self.problems])

    def __contains__(self, name: str) -> bool:
        return name in self.trees or name in self.problems

    def texts_behind(self, text: str) -> list[str]:
        """Those of the constants that a formula names, directly or through others."""
        names_found: dict[str, str] = {}
        waiting = [text]
        for each in waiting:
            for word in re.findall(r"[A-Za-z_]\w*", each):
                if word in self.texts and word not in names_found:
                    names_found[word] = self.texts[word]
                    waiting.append(self.texts[word])
        return waiting[1:]

    def put_into(self, tree: Tree) -> Tree:
        """The formula with each constant in place of its name."""
        if isinstance(tree, Number):
            return tree
        if not isinstance(tree, Name):
            return call(tree.operation, *map(self.put_into, tree.arguments))
        if tree.name in self.problems:
            raise FormulaError(f"it uses constants.{tree.name}, which is wrong")
        return self.trees.get(tree.name, tree)


def resolved(given: Mapping[str, Tree], unreadable: Mapping[str, str]) -> Constants:
    """Constants that may use one another, in any order but not in a circle."""
    constants = Constants(problems=dict(unreadable))
    uses = {}
    for name, tree in given.items():
        uses[name] = [other for other in names(tree) if other in given]
    while circle := _circle(uses):
        constants.problems[circle[0]] = (
            f"the constants refer to one another in a circle: {' -> '.join(circle)}"
        )
        uses[circle[0]] = []
    for name in TopologicalSorter(uses).static_order():
        if name in constants:
            continue
        try:
            constants.trees[name] = _marked(constants.put_into(given[name]))
        except FormulaError as error:
            constants.problems[name] = str(error)
    return constants


def _circle(uses: Mapping[str, list[str]]) -> list[str]:
    """Names of which each uses the next, with the first again at the end; or none."""
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        return list(reversed(error.args[1]))
    return []


def _marked(tree: Tree) -> Tree:
    return replace(tree, is_named=True) if isinstance(tree, Number) else tree


_constants: ContextVar[Constants] = ContextVar("constants")


def current_constants() -> Constants:
    """Those of the case that is being read."""
    return _constants.get(Constants())


@contextmanager
def reading_constants(constants: Constants) -> Iterator[None]:
    token = _constants.set(constants)
    try:
        yield
    finally:
        _constants.reset(token)
