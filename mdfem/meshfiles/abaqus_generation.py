"""Abaqus's coordinate systems and placements, and its keywords that make nodes and
elements from others."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mdfem.geometry.meshdata import Coordinates
from mdfem.geometry.refine import MAX_CELLS
from mdfem.meshfiles.abaqus_cards import Card, numbers
from mdfem.meshfiles.abaqus_model import Model, Placement
from mdfem.meshfiles.rawmesh import MeshDefect


def cartesian(card: Card, points: Coordinates) -> Coordinates:
    """From the card's SYSTEM: C is (radius, angle, z), and S is (radius, angle,
    elevation), in degrees."""
    system = card.choice("SYSTEM")[:1]
    if system in ("", "R"):
        return points
    radius, angle, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if system == "S":
        elevation = np.radians(points[:, 2])
        radius, height = radius * np.cos(elevation), radius * np.sin(elevation)
    elif system != "C":
        raise card.refusal(f"SYSTEM={card.choice('SYSTEM')}")
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def local_system(card: Card) -> Placement:
    """*SYSTEM gives an origin, and may give a point on the x axis and another in the xy
    plane."""
    first, second = [*card.lines(), [], []][:2]
    origin, on_x = numbers(first, 6).reshape(2, 3)
    axes = np.eye(3)
    if any(first[3:]):
        x, z = on_x - origin, axes[2]
        if second:
            z = np.cross(x, numbers(second, 3) - origin)
        y = np.cross(z, x)
        axes = np.array([_unit(card, np.cross(y, z)), _unit(card, y), _unit(card, z)])
    return lambda points: origin + points @ axes


def shift_and_turn(card: Card, turns: int = 1) -> Placement:
    """A translation, and then a rotation about the line through two points, as
    *INSTANCE and *NCOPY give."""
    first, second = [*card.lines(), [], []][:2]
    shift, rotation = numbers(first, 3), numbers(second, 7)
    start, end, degrees = rotation[:3], rotation[3:6], turns * rotation[6]
    if not degrees:
        return lambda points: points + shift
    matrix = Rotation.from_rotvec(
        degrees * _unit(card, end - start), degrees=True
    ).as_matrix()
    return lambda points: start + (points + shift - start) @ matrix.T


def _unit(card: Card, vector: np.ndarray) -> np.ndarray:
    if not (length := np.linalg.norm(vector)) > 0:
        raise MeshDefect(f"the points in *{card.keyword} do not give a direction")
    return vector / length


def _within_limit(card: Card, count: float) -> int:
    if not 1 <= count <= MAX_CELLS or count % 1:
        raise MeshDefect(
            f"*{card.keyword} asks for {count:g} steps; expected a whole number up to "
            f"{MAX_CELLS:,}"
        )
    return int(count)


def _nodes_along_lines(model: Model, card: Card, system: Placement) -> None:
    """*NGEN: evenly between two nodes, on a line, a parabola through a point or an arc
    about one."""
    for fields in card.lines():
        values = numbers(fields, 10)
        first, last, step, third = values[:4].astype(np.int64)
        count = _within_limit(card, abs((last - first) / (step or 1)))
        start, end = model.points_of(np.array([first, last]))
        extra = system(cartesian(card, values[None, 4:7]))[0]
        if third:
            extra = model.points_of(np.array([third]))[0]
        share = np.linspace(0, 1, count + 1)[:, None]
        points = start + share * (end - start)
        if card.choice("LINE") == "P":
            points += 4 * share * (1 - share) * (extra - (start + end) / 2)
        elif card.choice("LINE") == "C":
            normal = system(values[None, 7:])[0] - system(np.zeros((1, 3)))[0]
            points = extra + _arc(card, start - extra, end - extra, normal, share)
        labels = first + (last - first) // count * np.arange(count + 1)
        model.add_nodes(labels, points)
        model.sets["NSET"].add(card.options.get("NSET"), labels)


def _arc(
    card: Card,
    start: np.ndarray,
    end: np.ndarray,
    normal: np.ndarray,
    share: np.ndarray,
) -> Coordinates:
    radii = np.linalg.norm([start, end], axis=1)
    if not np.isclose(radii[0], radii[1], rtol=1e-3):
        raise MeshDefect(
            "the ends of an arc in *NGEN are not equally far from its centre"
        )
    if not normal.any():
        normal = np.cross(start, end)
    along = _unit(card, start)
    across = _unit(card, np.cross(normal, along))
    angle = np.arctan2(end @ across, end @ along) % (2 * np.pi) or 2 * np.pi
    radius = radii[0] + share * (radii[1] - radii[0])
    return radius * (np.cos(share * angle) * along + np.sin(share * angle) * across)


def _nodes_between_sets(model: Model, card: Card, _: Placement) -> None:
    """*NFILL: on lines from one set to another, where each interval is BIAS times as
    long as the next."""
    for option in {"SINGULAR", "TWOSTEP"} & card.options.keys():
        raise card.refusal(option)
    for fields in card.lines():
        first, last = (np.unique(model.sets["NSET"][name]) for name in fields[:2])
        first, last = first[: len(last)], last[: len(first)]
        intervals, step = numbers(fields[2:], 2).astype(np.int64)
        _within_limit(card, intervals * len(first))
        lengths = float(card.options.get("BIAS", 1)) ** -np.arange(
            intervals, dtype=float
        )
        shares = np.cumsum(lengths)[:-1, None, None] / lengths.sum()
        start, end = model.points_of(first), model.points_of(last)
        labels = (first + (step or 1) * np.arange(1, intervals)[:, None]).ravel()
        model.add_nodes(labels, (start + shares * (end - start)).reshape(-1, 3))
        model.sets["NSET"].add(
            card.options.get("NSET"), np.concatenate([first, labels, last])
        )


def _copies_of_nodes(model: Model, card: Card, _: Placement) -> None:
    """*NCOPY, SHIFT: moved once, and turned once more for each copy."""
    for option in {"REFLECT", "POLE"} & card.options.keys():
        raise card.refusal(option)
    old = np.unique(model.sets["NSET"][card.options["OLDSET"]])
    points, copies = model.points_of(old), int(card.options.get("MULTIPLE", 1))
    _within_limit(card, copies * len(old))
    for copy in range(1, copies + 1):
        labels = old + copy * int(card.options["CHANGENUMBER"])
        model.add_nodes(labels, shift_and_turn(card, copy)(points))
        model.sets["NSET"].add(card.options.get("NEWSET"), labels)


def _rows_of_elements(model: Model, card: Card, _: Placement) -> None:
    """*ELGEN: a master element, then a count, a step in nodes and one in elements for
    up to three ways."""
    for fields in card.lines():
        values = numbers(fields, 10).astype(np.int64)
        masters = {
            kind: rows[rows[:, 0] == values[0]]
            for kind, rows in model.elements().items()
        }
        if not (kinds := [kind for kind, rows in masters.items() if len(rows)]):
            raise MeshDefect(
                f"*ELGEN builds on element {values[0]}, which is not defined before it"
            )
        kind, rows = kinds[0], masters[kinds[0]]
        for count, node_step, element_step in np.where(
            values[1:] == 0, 1, values[1:]
        ).reshape(3, 3):
            _within_limit(card, count * len(rows))
            step = np.array([element_step] + [node_step] * kind.width)
            rows = (rows + np.arange(count)[:, None, None] * step).reshape(
                -1, kind.width + 1
            )
        model.add_elements(kind, rows)
        model.sets["ELSET"].add(card.options.get("ELSET"), rows[:, 0])


def _copies_of_elements(model: Model, card: Card, _: Placement) -> None:
    """*ELCOPY.

    Its REFLECT only reorders nodes, which changes no shape but does renumber the sides.
    """
    if "REFLECT" in card.options:
        raise card.refusal("REFLECT")
    old = model.sets["ELSET"][card.options["OLDSET"]]
    for kind, rows in model.elements().items():
        step = [int(card.options["ELEMENTSHIFT"])] + [
            int(card.options["SHIFTNODES"])
        ] * kind.width
        copies = rows[np.isin(rows[:, 0], old)] + step
        model.add_elements(kind, copies)
        model.sets["ELSET"].add(card.options.get("NEWSET"), copies[:, 0])


GENERATORS: dict[str, Callable[[Model, Card, Placement], None]] = {
    "NGEN": _nodes_along_lines,
    "NFILL": _nodes_between_sets,
    "NCOPY": _copies_of_nodes,
    "ELGEN": _rows_of_elements,
    "ELCOPY": _copies_of_elements,
}
