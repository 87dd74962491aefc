"""Keeps a simulation's DOLFINx forms in step with it, and adds a user's terms."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mdfem.errors import InputError
from mdfem.forms.binding import Binding
from mdfem.forms.forms import Forms
from mdfem.forms.terms import Terms
from mdfem.geometry.grid import Grid

if TYPE_CHECKING:
    from mdfem.simulation.engine import Engine


class LiveForms:
    """It is made when a script first asks for `forms`; no other run pays for it."""

    def __init__(self, engine: "Engine") -> None:
        grid, self._stepper = engine.nodes, engine.stepper
        if not isinstance(grid, Grid):
            raise InputError(
                "a single point has no mesh to hold a form; for a small line, set "
                'mesh = {size = "1 mm", cells = 1}'
            )
        if grid.mesh.geometry.x.dtype != np.float64:
            raise InputError("forms need a mesh whose points are of type float64")
        step = self._stepper.last_step()
        self._on = Binding(engine.system, grid, engine.setup.medium, step)
        self.forms = Forms(self._on, step, engine.setup.field_names, engine.values)
        self._terms = Terms(self._on, self.forms, self._present, engine.values)
        self.has_terms = False

    def follow(self) -> Forms:
        """The forms, with the present state and the step that led to it."""
        self.forms.follow(self._stepper.last_step(), self._present())
        return self.forms

    def add_term(self, term: Any) -> None:
        self.follow()
        self._terms.add(term, self._stepper.last_step())
        if not self.has_terms:
            self._stepper.add_residual(self._terms)
        self.has_terms = True

    def _present(self) -> np.ndarray:
        return self._stepper.level(0)
