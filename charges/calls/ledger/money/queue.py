"""A queue that finds the next call, payment or receipt without reading through all the others."""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")


class Queue(Generic[Item]):
    """Items in order of `rank`, lowest first. One found to be unwanted is dropped: add it again if that changes."""

    def __init__(self, rank: Callable[[Item], Any]) -> None:
        self._rank = rank
        self._heap: list[tuple[Any, int, Item]] = []
        self._tie_breaker = count()

    def add(self, item: Item) -> None:
        heapq.heappush(self._heap, (self._rank(item), next(self._tie_breaker), item))

    def first(self, is_wanted: Callable[[Item], object]) -> Item | None:
        while self._heap:
            _, _, item = self._heap[0]
            if is_wanted(item):
                return item
            heapq.heappop(self._heap)
        return None

    def each(self, is_wanted: Callable[[Item], object]) -> Iterator[Item]:
        """Gives the first wanted item again and again. The caller either uses it up or stops."""
        while (item := self.first(is_wanted)) is not None:
            yield item
