"""An app can add to the page of a record, or to the sidebar, of an app that may not import it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from margin_admin.governance.models import User
from margin_admin.pages.blocks import Page

Section = Callable[[User, Any, Page], None]
Count = Callable[[User], int]
SECTIONS = defaultdict[type, list[Section]](list)
COUNTS: dict[str, Count] = {}


def section(model: type) -> Callable[[Section], Section]:
    """Registers a function that adds to the page of each of the model's records."""

    def register(add: Section) -> Section:
        SECTIONS[model].append(add)
        return add

    return register


def sidebar_count(page: str) -> Callable[[Count], Count]:
    """Registers a function that gives the number beside that page's link in the sidebar."""

    def register(count: Count) -> Count:
        COUNTS[page] = count
        return count

    return register
