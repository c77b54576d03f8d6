"""The names and contents of the files in the results folder."""

import datetime as dt
import hashlib
import io
import json
import re
from pathlib import Path
from urllib.parse import quote

import polars as pl
from django.conf import settings

from charges.portal.statement import statement_blocks, statement_title
from charges.runs.models import Requirement, Run
from charges.runs.pages.audience import Audience
from charges.runs.provisional.floor import Floor
from charges.runs.provisional.reading import floors_of
from charges.runs.result_files import EVERY_RESULT_FILE
from charges.runs.store.results import outcome_of
from margin_admin.governance.models import User
from margin_admin.governance.roles import Role
from margin_admin.pages.output.one_sheet import one_sheet
from margin_admin.tables.write import csv_bytes, formula_guarded

CYCLES, MEMBERS = "cycles", "members"
SUMMARY = "cycle.json"
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?")  # no folder on Windows can have such a name
_LONGEST_NAME = 120


def cycle_folder(run: Run) -> Path:
    time = "close" if run.as_of.is_close else f"{run.as_of.time:%H%M}"
    return Path(CYCLES, str(run.date), f"{run.division}-{time}")


def member_folder(code: str) -> Path:
    """Returns a member's own folder. No two codes share one, and none leads elsewhere, on any file system."""
    name = quote(code, safe="").replace("~", "%7E")
    name = re.sub(r"[a-z]|^\.|\.$", lambda found: _escaped(found[0]), name)
    if _DEVICE.fullmatch(name):
        name = _escaped(name[0]) + name[1:]
    if len(name) > _LONGEST_NAME:
        name = f"{name[:80]}~{hashlib.sha256(code.encode()).hexdigest()[:32]}"
    return Path(MEMBERS, name)


def _escaped(char: str) -> str:
    return f"%{ord(char):02X}"


def cycle_files(run: Run) -> dict[str, bytes]:
    """Returns a cycle's result files by name, and last the summary that vouches for them."""
    outcome = outcome_of(run)
    files = {f"{name}.csv": content([outcome]) for name, content in EVERY_RESULT_FILE.items()}
    floors = floors_of(run.requirements.all())
    files["requirements.csv"] = _with_floors(files["requirements.csv"], floors)
    summary = {
        "status": "awaits_rerun" if run.rerun_because else "current",
        "reason": run.rerun_because,
        "division": run.division,
        "as_of": str(run.as_of),
        "run": run.pk,
        "replaces": run.replaces_id,
        "provisional": [each.account_id for each in floors],
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    return files | {SUMMARY: _as_json(summary)}


def _with_floors(requirements: bytes, floors: dict[Requirement, Floor]) -> bytes:
    """Adds `required` and `provisional`, and makes `shortfall` count the floor, which the account must hold too."""
    columns = {"account": pl.String, "required": pl.String, "short": pl.String}
    marked = pl.DataFrame([_at_its_floor(*each) for each in floors.items()], columns, orient="row")
    rows = pl.read_csv(io.BytesIO(requirements), infer_schema=False)
    rows = rows.join(marked.with_columns(formula_guarded("account")), on="account", how="left", maintain_order="left")
    rows = rows.with_columns(
        shortfall=pl.coalesce("short", "shortfall"),
        required=pl.coalesce("required", "requirement"),
        provisional=pl.col("required").is_not_null(),
    )
    return rows.drop("short").write_csv().encode()


def _at_its_floor(row: Requirement, floor: Floor) -> tuple[str, str, str | None]:
    """Returns the account, what is required of it, and its shortfall if it has a deposit."""
    required = row.requirement + floor.added_to(row.requirement)
    if row.deposit is None or row.shortfall is None:
        return row.account_id, f"{required:.2f}", None
    return row.account_id, f"{required:.2f}", f"{max(row.shortfall, required - row.deposit):.2f}"


def withdrawn_summary() -> bytes:
    """Returns all that is left in the folder of a cycle that no longer stands."""
    return _as_json({"status": "withdrawn", "reason": "This cycle no longer stands.", "run": None, "sha256": {}})


def _as_json(summary: object) -> bytes:
    return json.dumps(summary, indent=2).encode() + b"\n"


def statement_names(day: dt.date) -> tuple[str, str]:
    return f"statement-{day}.csv", f"statement-{day}.pdf"


def statement_files(member: str, day: dt.date) -> dict[str, bytes]:
    """Returns the statement that the portal would give a user of this member."""
    from margin_admin.pages.output.pdf import pdf_bytes

    blocks = statement_blocks(Audience(User(role=Role.MEMBER, member=member)), day)
    csv, pdf = statement_names(day)
    return {
        csv: csv_bytes(one_sheet(blocks)),
        pdf: pdf_bytes(settings.CLEARING_HOUSE_NAME, statement_title(day), blocks),
    }
