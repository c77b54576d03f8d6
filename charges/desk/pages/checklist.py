"""What an empty desk has still to do before its first run."""

from typing import Any

from charges.desk.deliveries.opening_parameters import chosen_edition
from charges.feeds.models import Security, StoredPart
from charges.runs.models import Run
from margin_admin.editions import DEFAULT_EDITION
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import BUSY, GOOD, Badge, Block, Link, Table
from margin_admin.pages.links import list_url, staff_url
from members.models import Account

_DONE = Badge("Done", GOOD)
_NOTE = "Nothing has run yet. To try things out on made-up members, run “margin-admin demo”: it has a store of its own."


def checklist(user: User) -> Block:
    """The table of steps to the first run, each with its status."""
    feeds = set(StoredPart.counting().values_list("feed", flat=True).distinct())
    upload = Link("Upload", staff_url("upload"))
    edition = Link(f"See edition {DEFAULT_EDITION} (recommended)", staff_url("edition", DEFAULT_EDITION))
    fixed_income = Account.objects.exclude(division="NSCC")
    has_history = bool(feeds & {"yields", "var"}) or ("prices" in feeds and not fixed_income.exists())
    has_deposits = bool(feeds & {"deposits", "collateral"})
    has_a_second_person = User.holding(Power.APPROVE).exclude(pk=user.pk).exists()
    onboard = [Link("Onboard", staff_url("onboard")), upload]
    templates = [upload, Link("Templates", staff_url("feed_templates"))]
    steps = [
        _advised("Choose the parameters", chosen_edition() == DEFAULT_EDITION, edition),
        _needed("Add members and their accounts", Account.objects.exists(), onboard),
        _needed("List the securities", Security.objects.exists(), templates),
        _needed("Send prices", "prices" in feeds, upload),
        _needed("Send history: a year of yields or of share closes, or your own VaR", has_history, upload),
        _advised("Send deposits or collateral. Without any, calls wait until you release them", has_deposits, upload),
        _advised("Add a second person, to approve changes after the first run", has_a_second_person, _users(user)),
        # Last, because they start the first run, after which every upload needs a second person.
        _needed("Send a day's closing positions, last of all", bool(feeds & {"positions", "repos"}), upload),
        _needed("Run the first cycle. It also starts by itself once it is due", False, _run()),
    ]
    rows = [[f"{number}. {words}", status, how] for number, (words, status, how) in enumerate(steps, 1)]
    return Table("Getting to the first run", ["Step", "Status", "How"], rows, note=_NOTE)


def _users(user: User) -> Any:
    return Link("Users", list_url("governance_user")) if user.can(Power.ADMINISTER) else "Ask an administrator"


def _run() -> Link:
    if Run.objects.exists():
        return Link("See the runs", list_url("runs_run"))
    return Link("Run all that is outstanding", staff_url("run_outstanding"))


def _needed(words: str, is_done: bool, how: Any) -> tuple[str, Badge, Any]:
    return (words, _DONE, "") if is_done else (words, Badge("To do", BUSY), how)


def _advised(words: str, is_done: bool, how: Any) -> tuple[str, Badge, Any]:
    return (words, _DONE, "") if is_done else (words, Badge("Recommended"), how)
