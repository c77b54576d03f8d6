"""Filling in a schedule's form as a browser would."""

import datetime as dt

from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.blocks import FormBlock
from margin_admin.pages.links import staff_url


def propose(desk, division, schedule, user=None, **typed):
    """Posts the form as it opens, with these fields typed over. Rows are named like groups-0-code."""
    browser, url = desk.browser(user or desk.analyst), staff_url("propose", division, schedule)
    block = next(block for block in browser.get(url).context["blocks"] if isinstance(block, FormBlock))
    forms = [block.form, *(form for table in block.tables for form in (table.management_form, *table))]
    opened = {field.html_name: field.value() for form in forms for field in form}
    filled = opened | {"rationale": "A private reason.", "no_study": "There is no history."} | typed
    return browser.post(
        url, {name: value for name, value in filled.items() if value is not None and value is not False}
    )


def approved(desk, *arguments, **typed):
    response = propose(desk, *arguments, **typed)
    assert response.status_code == 302, response.content
    approvals.approve(desk.approver, proposal := Proposal.objects.first())
    return proposal


def day(text):
    return dt.date.fromisoformat(text)
