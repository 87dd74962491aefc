"""Files that describe themselves: a line with the kind and the format, a line of JSON,
and then the arrays that the JSON lists.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.results.xdmf import Stored

FORMAT = 1

type Shapes = Mapping[str, tuple[str, tuple[int, ...]]]  # each array's type and shape


@dataclass(frozen=True)
class Bundle:
    """What a file says of itself. `opening` is its first two lines."""

    opening: bytes
    header: dict[str, Any]
    arrays: dict[str, Stored]


def shapes_of(arrays: Mapping[str, np.ndarray]) -> Shapes:
    return {name: (values.dtype.str, values.shape) for name, values in arrays.items()}


def planned(file: str, mark: bytes, header: dict[str, Any], shapes: Shapes) -> Bundle:
    """That of a file which is still to be written."""
    listed = [[name, dtype, *shape] for name, (dtype, shape) in shapes.items()]
    header = header | {"arrays": listed}
    return _bundle(file, mark + f"{FORMAT}\n{json.dumps(header)}\n".encode(), header)


def read_bundle(folder: Path, file: str, mark: bytes) -> Bundle:
    """Raises ValueError or LookupError if the file is damaged."""
    with (folder / file).open("rb") as opened:
        first = opened.readline(100)
        version = int(first.removeprefix(mark))
        if version != FORMAT:
            raise InputError(
                f"{opened.name} has format {version}, but this mdfem reads format "
                f"{FORMAT}; a newer one may read it"
            )
        second = opened.readline()
    return _bundle(file, first + second, json.loads(second))


def _bundle(file: str, opening: bytes, header: dict[str, Any]) -> Bundle:
    arrays, offset = {}, len(opening)
    for name, dtype, *shape in header["arrays"]:
        arrays[name] = Stored(file, dtype, offset, tuple(shape))
        offset = arrays[name].end
    return Bundle(opening, header, arrays)
