"""Finds codes and names in free text, as whole words."""

import re
from collections import defaultdict
from collections.abc import Iterable

# A hyphen joins, so ALDER-D is not in ALDER-D-2. So do the marks within a number, a date or a time.
_WORD = re.compile(r"\w+(?:(?:-|(?<=\d)[.,/:](?=\d))\w+)*")
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2212", "-----")


def words_of(text: str) -> tuple[str, ...]:
    """The text's words, in capitals."""
    return tuple(_WORD.findall(text.translate(_DASHES).upper()))


class Names:
    """Some names, each of one or more words, and what each stands for."""

    def __init__(self, names: Iterable[tuple[str, str]]) -> None:
        self._meanings = defaultdict[tuple[str, ...], set[str]](set)
        for name, meaning in names:
            if words := words_of(name):
                self._meanings[words].add(meaning)
        self._lengths = sorted({len(words) for words in self._meanings}, reverse=True)

    def meant_by(self, text: str) -> set[str]:
        """What the whole text stands for, if it is one of the names."""
        return set(self._meanings.get(words_of(text), ()))

    def found_in(self, text: str) -> set[str]:
        """What the names in this text stand for. A bank ends a line between words or within one, so both are tried."""
        return self._found(words_of(text)) | self._found(words_of(text.replace("\n", "")))

    def _found(self, words: tuple[str, ...]) -> set[str]:
        found: set[str] = set()
        place = 0
        while place < len(words):
            name = self._longest_at(words, place)
            found.update(self._meanings.get(name, ()))
            place += len(name) or 1
        return found

    def _longest_at(self, words: tuple[str, ...], place: int) -> tuple[str, ...]:
        for length in self._lengths:
            if words[place : place + length] in self._meanings:
                return words[place : place + length]
        return ()
