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
from charges.runs.models import Run
from charges.runs.pages.audience import Audience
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
    marked = floors_of(run.requirements.all())
    floors = {each.account_id: each.requirement + floor.added_to(each.requirement) for each, floor in marked.items()}
    files["requirements.csv"] = _with_floors(
        files["requirements.csv"], {code: f"{floors[code]:.2f}" for code in floors}
    )
    summary = {
        "status": "awaits_rerun" if run.rerun_because else "current",
        "reason": run.rerun_because,
        "division": run.division,
        "as_of": str(run.as_of),
        "run": run.pk,
        "replaces": run.replaces_id,
        "provisional": sorted(floors),
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    return files | {SUMMARY: _as_json(summary)}


def _with_floors(requirements: bytes, required: dict[str, str]) -> bytes:
    """Adds two columns, since a provisional account must hold more than `requirement` if its floor is higher."""
    rows = pl.read_csv(io.BytesIO(requirements), infer_schema=False)
    marked = pl.DataFrame(list(required.items()), {"account": pl.String, "required": pl.String}, orient="row")
    rows = rows.join(marked.with_columns(formula_guarded("account")), on="account", how="left", maintain_order="left")
    added = {"required": pl.coalesce("required", "requirement"), "provisional": pl.col("required").is_not_null()}
    return rows.with_columns(**added).write_csv().encode()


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
