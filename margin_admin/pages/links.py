"""Addresses of staff pages, by name, so that an app can link to one that it may not import."""

from typing import Any
from urllib.parse import urlencode

from django.contrib.admin.utils import quote
from django.db.models import Model
from django.urls import reverse

from margin_admin.pages.blocks import Link, Named


def staff_url(name: str, *arguments: Any, **query: Any) -> str:
    """The address of the staff page of that name. Blank values are left out of its query."""
    address = reverse(f"admin:{name}", args=arguments)
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{address}?{urlencode(given)}" if given else address


def list_url(model: str, **query: Any) -> str:
    """The address of a model's list. `model` is a name such as "calls_call"."""
    return staff_url(f"{model}_changelist", **query)


def record_url(model: str, key: Any, action: str = "change", **query: Any) -> str:
    """The address of a record's page, or of one of its actions, given its model's name and its key."""
    return staff_url(f"{model}_{action}", quote(str(key)), **query)


def url_of(record: Model, action: str = "change", **query: Any) -> str:
    """The address of this record's page, or of one of its actions."""
    return record_url(f"{record._meta.app_label}_{record._meta.model_name}", record.pk, action, **query)


def link(record: Model | None, text: Any = None) -> Link | None:
    """A link to a record's page, which reads as the record unless `text` is given."""
    if record is None:
        return None
    return Link(str(record) if text is None else text, url_of(record))


def member_link(code: str | None) -> Link | None:
    """A link to a member's page, which shows the member's name beside its code."""
    return Link(Named(code), record_url("members_member", code)) if code else None


def account_link(code: str) -> Link:
    """A link to an account's page."""
    return Link(code, record_url("members_account", code))


def security_link(code: str | None) -> Link | None:
    """A link to a security's page."""
    return Link(code, record_url("feeds_security", code)) if code else None
