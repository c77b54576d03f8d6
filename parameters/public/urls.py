from typing import Any

from django.urls import include, path
from django.views.decorators.cache import cache_control
from django.views.decorators.http import conditional_page, require_safe

from parameters.public import notices, schedules


def _public(view: Any) -> Any:
    return require_safe(conditional_page(cache_control(no_cache=True)(view)))


_pages = [
    path("schedules/", _public(schedules.schedules), name="schedules"),
    path("notices/", _public(notices.notices), name="notices"),
    path("notices/feed.atom", _public(notices.Atom()), name="atom"),
    path("notices/<str:reference>.pdf", _public(notices.notice_pdf), name="notice_pdf"),
    path("notices/<str:reference>/", _public(notices.notice), name="notice"),
]
urlpatterns = [path("", include((_pages, "public")))]
