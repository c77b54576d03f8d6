"""Settings under which a web process notes, as each what-if starts, how many it is computing."""

from django.core.exceptions import MiddlewareNotUsed

from margin_admin.settings import *  # noqa: F403
from margin_admin.settings import HOME, MIDDLEWARE

MIDDLEWARE = [*MIDDLEWARE, f"{__name__}.watch_what_ifs"]


def watch_what_ifs(_):
    from charges.studies.api import what_if

    answer_for, under_way = what_if.answer_for, []

    def watched(*arguments, **options):
        under_way.append(1)
        try:
            with (HOME / "at-once").open("a") as notes:
                print(len(under_way), file=notes)
            return answer_for(*arguments, **options)
        finally:
            under_way.pop()

    what_if.answer_for = watched
    raise MiddlewareNotUsed
