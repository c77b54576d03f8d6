"""Addresses of staff pages, by name, so that an app can link to one that it may not import."""

import urllib.parse
from functools import lru_cache
from typing import Any

from django.contrib.admin.utils import quote
from django.db.models import Model
from django.urls import get_script_prefix, reverse
from django.utils.http import RFC3986_SUBDELIMS

from margin_admin.pages.blocks import Link, Named

_ANY_KEY = "(key)"


def staff_url(name: str, *arguments: Any, **query: Any) -> str:
    return _address(get_script_prefix(), name, *arguments) + _asking(query)


@lru_cache(maxsize=1024)
def _address(prefix: str, name: str, *arguments: Any) -> str:
    """`prefix` is only for the cache."""
    return reverse(f"admin:{name}", args=arguments)


def _asking(query: dict[str, Any]) -> str:
    asked = query and urllib.parse.urlencode({key: value for key, value in query.items() if value not in (None, "")})
    return f"?{asked}" if asked else ""


def list_url(model: str, **query: Any) -> str:
    return staff_url(f"{model}_changelist", **query)


def record_url(model: str, key: Any, action: str = "change", **query: Any) -> str:
    """A table may have thousands, and Django would search its routes for each."""
    escaped = urllib.parse.quote(quote(str(key)), safe=RFC3986_SUBDELIMS + "~:@")
    return staff_url(f"{model}_{action}", _ANY_KEY).replace(_ANY_KEY, escaped) + _asking(query)


def url_of(record: Model, action: str = "change", **query: Any) -> str:
    return record_url(f"{record._meta.app_label}_{record._meta.model_name}", record.pk, action, **query)


def link(record: Model | None, text: Any = None) -> Link | None:
    return None if record is None else Link(str(record) if text is None else text, url_of(record))


def member_link(code: str | None) -> Link | None:
    return Link(Named(code), record_url("members_member", code)) if code else None


def account_link(code: str) -> Link:
    return Link(code, record_url("members_account", code))


def security_link(code: str | None) -> Link | None:
    return Link(code, record_url("feeds_security", code)) if code else None
