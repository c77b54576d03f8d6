"""A page that would be missing, or would ignore its settings, fails `check`."""

import pytest
from django.contrib import admin
from django.core import checks
from unfold.admin import ModelAdmin

from charges.calls.admin.calls import CallAdmin
from charges.calls.models import Call
from margin_admin.pages import site
from margin_admin.pages.lists.columns import Listed
from margin_admin.pages.records import RecordAdmin

COLUMNS = {"columns": [Listed("Call", str)]}


def errors():
    return [f"{error.msg} {error.hint}" for error in checks.run_checks() if error.is_serious()]


def test_the_products_own_pages_pass():
    assert errors() == []


@pytest.mark.parametrize(
    ("base", "stated", "said"),
    [
        (admin.ModelAdmin, {}, "is not a RecordAdmin"),
        (ModelAdmin, {}, "is not a RecordAdmin"),
        (RecordAdmin, COLUMNS | {"list_display": ["id"]}, "ignores `list_display`. Use columns."),
        (RecordAdmin, COLUMNS | {"list_filter": ["status"]}, "Use filters."),
        (RecordAdmin, COLUMNS | {"actions_detail": []}, "ignores `actions_detail`"),
        (RecordAdmin, COLUMNS | {"has_view_permission": lambda *_: False}, "ignores `has_view_permission`"),
        (RecordAdmin, COLUMNS | {"stock": admin.action(description="Stock")(lambda *_: None)}, "is a stock action"),
        (RecordAdmin, {}, "has no `columns`"),
        (RecordAdmin, {"columns": [Listed("Call", str, order="amuont")]}, "`amuont`, which is no field"),
        (CallAdmin, {"release": lambda *_: None}, "overrides an action"),
    ],
)
def test_an_admin_that_would_not_work_is_an_error(monkeypatch, base, stated, said):
    monkeypatch.setitem(admin.site._registry, Call, type("Tried", (base,), stated)(Call, admin.site))
    (error,) = errors()
    assert said in error


def test_an_inherited_action_has_its_page_unless_it_is_dropped(monkeypatch):
    heir = type("Heir", (CallAdmin,), {"waive": None})(Call, admin.site)
    monkeypatch.setitem(admin.site._registry, Call, heir)
    names = {pattern.name for pattern in heir.get_urls()}
    assert "calls_call_release" in names and "calls_call_waive" not in names
    assert errors() == []


def test_two_pages_cannot_share_a_name_or_a_route(monkeypatch):
    monkeypatch.setattr(site, "STAFF_PAGES", list(site.STAFF_PAGES))
    site.staff_page("calls/register/", "another")(lambda request: None)
    assert errors()[0].startswith("2 staff pages have the route calls/register/.")
