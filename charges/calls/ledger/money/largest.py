"""A list of amounts that finds its last large one without reading through the small ones."""

from collections import Counter

_LEVELS = 32


class Largest:
    """Amounts by place. Level 0 has each amount, level 1 the larger of each pair, level 2 of each four, and so on."""

    def __init__(self) -> None:
        self._largest = Counter[tuple[int, int]]()  # by level and place

    def __getitem__(self, place: int) -> int:
        return self._largest[0, place]

    def __setitem__(self, place: int, amount: int) -> None:
        for level in range(_LEVELS + 1):
            if self._largest[level, place] == amount:
                break
            self._largest[level, place] = amount
            amount = max(amount, self._largest[level, place ^ 1])
            place //= 2

    def last_of_at_least(self, least: float) -> int | None:
        """The last place with this much or more, which must be above 0."""
        if self._largest[_LEVELS, 0] < least:
            return None
        place = 0
        for level in reversed(range(_LEVELS)):
            place = 2 * place + 1
            if self._largest[level, place] < least:
                place -= 1
        return place
