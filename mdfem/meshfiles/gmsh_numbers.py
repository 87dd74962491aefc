"""The numbers of a section of a gmsh file, from text or binary alike."""

from dataclasses import dataclass

import numpy as np

from mdfem.meshfiles.rawmesh import MeshDefect


@dataclass(frozen=True)
class Encoding:
    """What $MeshFormat states. `size` is the type of a count in format 4."""

    version: str  # "2", "4.0" or "4.1"
    is_binary: bool
    size: str


class Numbers:
    """Hands them out one after another."""

    def __init__(self, body: bytes, is_binary: bool) -> None:
        self._body = body
        self._words = None if is_binary else body.split()
        self._position = 0

    def take(self, dtype: str, count: int) -> list:
        start = self._position
        self.skip(dtype, count)
        if self._words is None:
            return np.frombuffer(self._body, dtype, count, start).tolist()
        kind = float if dtype == "f8" else int
        return [kind(word) for word in self._words[start : self._position]]

    def skip(self, dtype: str, count: int) -> None:
        if self._words is None:
            count *= np.dtype(dtype).itemsize
        self._position += count
        if count < 0 or self._position > len(self._words or self._body):
            raise MeshDefect("it is damaged: a section is shorter than it states")

    def leading(self, dtype: str, rows: int, rest: str, width: int) -> np.ndarray:
        """The whole number that starts each row, before `width` of the type `rest`."""
        start = self._position
        self.skip(dtype, rows)
        self.skip(rest, rows * width)
        if self._words is not None:
            return np.array(self._words[start : self._position : 1 + width], np.int64)
        row = np.dtype([("first", dtype), ("rest", rest, (width,))])
        return np.frombuffer(self._body, row, rows, start)["first"].astype(np.int64)
