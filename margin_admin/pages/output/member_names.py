"""Members appear by name. One query finds all the names that a page needs."""

from collections.abc import Iterable, Iterator
from typing import Any

from django.apps import apps

from margin_admin.pages.blocks import Block, Facts, Link, Named, Table


def fill_in(blocks: Iterable[Block]) -> None:
    """Gives each member's code in the blocks its name."""
    unnamed = [each for block in blocks if isinstance(block, Table | Facts) for each in _unnamed(block.rows)]
    if not unnamed:
        return
    members = apps.get_model("members", "Member").objects.filter(pk__in={each.value for each in unnamed})
    names = dict(members.values_list("pk", "name"))
    for each in unnamed:
        each.name = names.get(each.value, "")


def _unnamed(cells: Iterable[Any]) -> Iterator[Named]:
    for cell in cells:
        inner = cell.value if isinstance(cell, Link) else cell
        if isinstance(inner, Named) and not inner.name:
            yield inner
        elif isinstance(inner, list | tuple):
            yield from _unnamed(inner)
