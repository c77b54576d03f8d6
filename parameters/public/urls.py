"""The routes of the published schedules and notices."""

from typing import Any

from django.urls import include, path
from django.views.decorators.cache import cache_control
from django.views.decorators.http import conditional_page, require_safe

from parameters.public import notices, schedules


def public_view(view: Any) -> Any:
    """Makes a view read-only, and lets it answer "not modified" to a reader who has its latest answer."""
    return require_safe(conditional_page(cache_control(no_cache=True)(view)))


_pages = [
    path("schedules/", public_view(schedules.schedules), name="schedules"),
    path("notices/", public_view(notices.notices), name="notices"),
    path("notices/feed.atom", public_view(notices.Atom()), name="atom"),
    path("notices/<str:reference>.pdf", public_view(notices.notice_pdf), name="notice_pdf"),
    path("notices/<str:reference>/", public_view(notices.notice), name="notice"),
]
urlpatterns = [path("", include((_pages, "public")))]
