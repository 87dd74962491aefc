"""A case's data, as the variables of its formulas."""

from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.formulas.series import TimeCourse
from mdfem.geometry.nodes import Array, Nodes
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import DataMap
from mdfem.schema.table import walk
from mdfem.simulation.data import Series, SpatialData, load_data


class Measurements:
    """All ranks make it together. Values are in SI."""

    def __init__(self, case: Case, nodes: Nodes) -> None:
        self.courses: dict[str, TimeCourse] = {}
        self.notices: list[str] = []
        self._maps: dict[str, SpatialData] = {}
        self._series: dict[str, Series] = {}
        if not case.data:
            return
        for name, data in load_data(case, nodes).items():
            self.notices += data.notices
            if isinstance(data, Series):
                self._series[name] = data
                self.courses[name] = TimeCourse(data.times, data.values, data.outside)
            else:
                self._maps[name] = data
        self.notices += _unused(case)

    def at_nodes(self, what: DataMap) -> Array:
        return self._maps[what.table].at_nodes[self._component(what)]

    def in_cells(self, what: DataMap) -> Array:
        return self._maps[what.table].in_cells[self._component(what)]

    def require_cover(self, table: str, time: float) -> None:
        """Refuse a time that a time series does not reach."""
        try:
            self._series[table].require_cover(time)
        except InputError as error:
            raise InputError(f"data.{table}: {error}") from None

    def _component(self, what: DataMap) -> int:
        name = what.table
        is_vector = len(self._maps[name].at_nodes) > 1
        if is_vector and what.axis is None:
            raise InputError(
                f"data.{name} is a vector; write {name}_x, {name}_y or {name}_z"
            )
        if not is_vector and what.axis is not None:
            raise InputError(f"data.{name} is no vector, so write {name} alone")
        return what.axis or 0


def _unused(case: Case) -> list[str]:
    used = set()
    for _, value in walk(case):
        if isinstance(value, Parameter):
            for name in value.variables or ():
                if name in value.data:
                    used.add(value.data[name].table)
    return [
        f"data.{name}: no formula uses it, so it has no effect on the run"
        for name in case.data
        if name not in used
    ]
