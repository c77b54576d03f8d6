"""System checks: a page that would be missing, or would ignore its settings, stops `check`, `migrate` and `serve`."""

from collections import Counter
from collections.abc import Iterator

from django.apps import apps
from django.contrib import admin
from django.core import checks
from django.core.exceptions import FieldError
from unfold.admin import ModelAdmin

from margin_admin.pages import site
from margin_admin.pages.lists.columns import Lasting
from margin_admin.pages.records import Action, RecordAdmin

# The stock admins that these register for their own models are left off the site on purpose.
_LIBRARIES = ("django.contrib.auth.", "allauth.", "knox.", "axes.")
_HONOURED = {"search_fields", "get_search_results", "get_urls", "check", "media"}
_INSTEAD = {
    "list_display": "columns",
    "list_filter": "filters",
    "date_hierarchy": "dated_by",
    "get_queryset": "records()",
    "ordering": "records()",
    "list_select_related": "records()",
}


def check_pages() -> Iterator[checks.Error]:
    """Yields an error for each admin or staff page that would not work as it is written."""
    for model in filter(admin.site.is_registered, apps.get_models()):
        registered = admin.site.get_model_admin(model)
        if isinstance(registered, RecordAdmin):
            yield from _ignored_options(registered)
            yield from _lost_actions(registered)
            yield from _broken_list(registered)
        elif not type(registered).__module__.startswith(_LIBRARIES):
            problem = f"The admin of {registered.opts.label} is not a RecordAdmin, so the site has no page for it."
            yield _error(registered, problem, "Subclass margin_admin.pages.records.RecordAdmin.", "E101")
    yield from _doubled_pages()


def _error(registered: object, problem: str, hint: str, code: str) -> checks.Error:
    return checks.Error(problem, f"{hint} See docs/extending.md.", type(registered), f"margin_admin.{code}")


def _own_classes(registered: RecordAdmin) -> list[type]:
    return [base for base in type(registered).__mro__ if base not in RecordAdmin.__mro__]


def _ignored_options(registered: RecordAdmin) -> Iterator[checks.Error]:
    stated = {name for base in _own_classes(registered) for name in vars(base) if not name.startswith("_")}
    for name in sorted(stated - _HONOURED):
        if hasattr(ModelAdmin, name) or name.startswith("actions_"):
            instead = _INSTEAD.get(name, "page(), `powers` and methods marked with @Action")
            yield _error(registered, f"A RecordAdmin ignores `{name}`.", f"Use {instead}.", "E102")


def _lost_actions(registered: RecordAdmin) -> Iterator[checks.Error]:
    offered = registered.own_actions()
    for base in _own_classes(registered):
        for name, member in vars(base).items():
            is_ours = isinstance(getattr(member, "action", None), Action)
            if is_ours and name not in offered and getattr(registered, name) is not None:
                problem = f"`{name}` overrides an action and is not one, so the action has no page."
                yield _error(registered, problem, "Mark it with @Action, or set it to None to drop it.", "E103")
            elif not is_ours and callable(member) and hasattr(member, "short_description"):
                problem = f"`{name}` is a stock action or column, which a RecordAdmin ignores."
                yield _error(registered, problem, "Use @Action or `columns`.", "E103")


def _broken_list(registered: RecordAdmin) -> Iterator[checks.Error]:
    if not registered.columns:
        yield _error(registered, "It has no `columns`, so its list cannot be drawn.", "List at least one.", "E104")
    if type(registered).records is not RecordAdmin.records:
        return  # it may add fields of its own
    dated_by = registered.dated_by
    names = [column.order for column in registered.columns]
    names += [dated_by.first, dated_by.last] if isinstance(dated_by, Lasting) else [dated_by]
    for name in filter(None, names):
        try:
            registered.model._default_manager.order_by(name)
        except FieldError:
            yield _error(registered, f"It sorts or dates by `{name}`, which is no field.", "Correct the name.", "E105")


def _doubled_pages() -> Iterator[checks.Error]:
    claimed = Counter(each for page in site.STAFF_PAGES for each in (f"name {page.name}", f"route {page.pattern}"))
    for what, count in claimed.items():
        if count > 1:
            yield _error(admin.site, f"{count} staff pages have the {what}.", "Give each its own.", "E106")
