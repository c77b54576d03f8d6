"""All of a page's blocks as one table, for a CSV file, which has no room for several."""

from collections.abc import Iterator
from typing import Any

from margin_admin.pages.blocks import Block, Facts, Note, Table, bare
from margin_admin.tables.write import Sheet


def one_sheet(blocks: list[Block]) -> Sheet:
    """Every row under the columns of all the blocks, after a first column that names its block."""
    rows = [{"Section": getattr(block, "title", "")} | row for block in blocks for row in _rows_of(block)]
    headers = list(dict.fromkeys(label for row in rows for label in row))
    return Sheet("", headers, [[bare(row.get(label)) for label in headers] for row in rows])


def _rows_of(block: Block) -> Iterator[dict[str, Any]]:
    if isinstance(block, Facts):
        for label, value in block.rows:
            yield {"Item": label, "Value": value}
    elif isinstance(block, Note):
        for line in block.lines:
            yield {"Item": "Note", "Value": line}
    elif isinstance(block, Table) and block.rows:
        labels = [col.label for col in block.cols]
        for row in filter(None, [*block.rows, block.total]):
            yield dict(zip(labels, row, strict=True))
