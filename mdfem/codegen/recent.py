"""Keeps the few things made last, so that they need not be made again."""

from collections.abc import Callable, Hashable


class Recent[T]:
    """Unlike `functools.lru_cache`, it does not hold what a thing was made from."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: dict[Hashable, T] = {}  # the one used last comes last

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        thing = self._kept.pop(key, None)
        if thing is None:
            thing = make()
        self._kept[key] = thing
        if len(self._kept) > self._most:
            del self._kept[next(iter(self._kept))]
        return thing

    def clear(self) -> None:
        self._kept.clear()
