"""The sidebar, by the staff's tasks. Pages are named, not imported."""

from typing import Any

from django.http import HttpRequest
from django.urls import reverse

from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.pages.sections import COUNTS

_DESK, _ADMINISTRATOR = (Power.VIEW,), (Power.ADMINISTER,)
_SECTIONS: dict[str, list[tuple[str, str, str, tuple[Power, ...]]]] = {
    "Today": [
        ("Dashboard", "monitoring", "index", _DESK),
        ("Reconciliation", "balance", "reconciliation", _DESK),
        ("Calls", "call", "calls_call_changelist", _DESK),
        ("Suspect data", "report", "runs_suspect_changelist", _DESK),
        ("Approvals", "task_alt", "governance_proposal_changelist", _DESK + _ADMINISTRATOR),
        ("Runs", "play_circle", "runs_run_changelist", _DESK),
        ("Deliveries", "upload_file", "feeds_delivery_changelist", _DESK),
        ("Alerts", "notifications", "governance_alert_changelist", _DESK),
    ],
    "Margin": [
        ("Requirements", "payments", "runs_requirement_changelist", _DESK),
        ("Collateral", "savings", "collateral", _DESK),
        ("Payments", "account_balance", "calls_recordedpayment_changelist", _DESK),
        ("Higher of", "trending_up", "higher_of", _DESK),
        ("What-if", "calculate", "what_if", _DESK),
        ("Backtesting", "fact_check", "backtests", _DESK),
        ("Stress tests", "thunderstorm", "stress", _DESK),
        ("Studies", "science", "studies_study_changelist", _DESK),
    ],
    "Rules": [
        ("Parameters", "tune", "schedules", _DESK),
        ("Important Notices", "campaign", "parameters_notice_changelist", _DESK),
        ("Calendar", "calendar_month", "calendar", _DESK),
    ],
    "Membership": [
        ("Members", "corporate_fare", "members_member_changelist", _DESK),
        ("Accounts", "account_balance_wallet", "members_account_changelist", _DESK),
        ("Securities", "description", "feeds_security_changelist", _DESK),
        ("Stored data", "table_rows", "stored_rows", _DESK),
    ],
    "Oversight": [
        ("Waiver register", "gavel", "register", _DESK),
        ("Lateness", "schedule", "lateness", _DESK),
        ("Parameter report", "summarize", "parameter_report", _DESK),
        ("Disclosures", "public", "stress_disclosure_changelist", _DESK),
        ("Audit trail", "history", "governance_auditevent_changelist", _DESK),
        ("Examiner's packs", "folder_zip", "packs_pack_changelist", _DESK),
        ("Outbox", "outbox", "jobs_email_changelist", _DESK),
        ("Webhooks", "webhook", "webhooks_endpoint_changelist", _DESK + _ADMINISTRATOR),
        ("Users and tokens", "group", "governance_user_changelist", _ADMINISTRATOR),
    ],
}
# Pages with no link of their own, by the start of their address, and the link that is marked while they are open.
_ALSO_MARKED_ON = {
    "reconciliation": ("/admin/bank/",),
    "feeds_delivery_changelist": ("/admin/feeds/arrival/",),
    "collateral": ("/admin/calls/movement/",),
    "members_account_changelist": ("/admin/calls/ledger/",),
    "webhooks_endpoint_changelist": ("/admin/webhooks/",),
}
_OPENS_WITH = {
    "calls_call_changelist": "?state=open",
    "governance_alert_changelist": "?state=open",
    "governance_auditevent_changelist": "?area=work",
}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    """The sidebar's groups of links that the user may open, with the current page's marked."""
    if not isinstance(user := request.user, User):
        return []
    groups: list[dict[str, Any]] = []
    for title, entries in _SECTIONS.items():
        items = [_item(request, user, label, icon, name) for label, icon, name, powers in entries if user.can(*powers)]
        groups.append({"title": title, "items": items})
    active = [item for group in groups for item in group["items"] if item["active"]]
    for item in sorted(active, key=lambda item: len(item["link"]))[:-1]:  # one page's address may start another's
        item["active"] = False
    return groups


def _item(request: HttpRequest, user: User, label: str, icon: str, name: str) -> dict[str, Any]:
    url = reverse(f"admin:{name}")
    starts = (url, *_ALSO_MARKED_ON.get(name, ()))
    return {
        "title": label,
        "icon": icon,
        "link": url + _OPENS_WITH.get(name, ""),
        "active": request.path == url or (url != "/admin/" and request.path.startswith(starts)),
        "count": COUNTS[name](user) if name in COUNTS else 0,
    }


def account_links(request: HttpRequest) -> list[dict[str, Any]]:
    """The links in the user's own menu."""
    names = {
        "Change password": "account_change_password",
        "Second factor": "mfa_index",
        "API tokens": "tokens",
        "Public schedules": "public:schedules",
        "API": "api:docs",
    }
    if isinstance(request.user, User) and not request.user.may_have_password:
        del names["Change password"]
    return [{"title": title, "link": reverse(name)} for title, name in names.items()]
