"""The site's blocks as a page that opens from a folder. A link leads to a file of the pack, or becomes text."""

import posixpath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from django.conf import settings
from django.contrib.staticfiles import finders
from django.template.loader import render_to_string

from margin_admin.pages.blocks import Block, Facts, Link, Table
from margin_admin.pages.output import member_names

INDEX = "index.html"


@dataclass(frozen=True)
class Within(Link):
    """A link whose `url` is a path from the pack's folder."""


def page(path: str, title: str, pack: str, blocks: Sequence[Block], places: Mapping[str, str]) -> bytes:
    """Returns the page that is to be at `path`. `places` gives the pack's file for an address of the site."""
    member_names.fill_in(blocks)

    def relative(target: str) -> str:
        return target if target.startswith("#") else posixpath.relpath(f"/{target}", f"/{posixpath.dirname(path)}")

    def relinked(cell: Any) -> Any:
        if isinstance(cell, list | tuple):
            return [relinked(each) for each in cell]
        if not isinstance(cell, Link):
            return cell
        target = cell.url if isinstance(cell, Within) else places.get(cell.url)
        return Link(cell.value, relative(target)) if target else cell.value

    shown = []
    for block in blocks:
        if isinstance(block, Table):
            block = replace(block, rows=relinked(block.rows), more=None, paged=False)
        elif isinstance(block, Facts):
            block = replace(block, rows=relinked(block.rows))
        shown.append(block)
    context = {
        "title": title,
        "pack": pack,
        "house": settings.CLEARING_HOUSE_NAME,
        "blocks": shown,
        "index": "" if path == INDEX else relative(INDEX),
        "style": Path(str(finders.find("margin_admin/pages.css"))).read_text("utf-8"),
    }
    return render_to_string("packs/page.html", context).encode()
