"""The tour's first page, and the buttons of the strip that then leads from page to page."""

from dataclasses import dataclass
from typing import Any

from django import forms
from django.contrib import auth, messages
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from charges.demo.story import PASSWORD
from charges.demo.tour.stops import STOPS
from charges.stress import jobs
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User
from margin_admin.governance.roles import Role
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Queue
from margin_admin.jobs.worker import work_off
from margin_admin.pages.blocks import FormBlock, Page, Table
from margin_admin.pages.forms import Done, bound, form_page, user_of
from margin_admin.pages.links import staff_url

_KEY = "tour"  # in the session. The strip's template reads it
_INTRO = (
    "It takes about ten minutes. A strip at the top of each page says what to do, and Next step signs you in as "
    "whoever acts next. Each trouble really happens in this demo; to have them afresh, start the demo again."
)


@dataclass(frozen=True)
class _Place:
    stop: int
    step: int


def start(request: HttpRequest) -> HttpResponse:
    """The tour's first page, which lists its stops."""
    rows = [(f"{number}. {stop.title}", stop.summary) for number, stop in enumerate(STOPS, 1)]
    page = Page("A bad day: the guided tour", [Table("", ["What goes wrong", "What you will see"], rows)])
    block = FormBlock("", bound(request, forms.Form), "Start the tour", intro=_INTRO, cancel=reverse("start"))
    return form_page(request, page, block, lambda data: _go_to_stop(request, 0))


def go_on(request: HttpRequest) -> HttpResponse:
    """Goes to the tour's next step, if this one is done; or to its next stop, if this one is skipped or declined."""

    def perform(data: dict[str, Any]) -> Done:
        if _KEY not in request.session:
            return Done("", staff_url("tour"))
        place = _Place(*request.session[_KEY]["place"])
        _wait_for_runs()
        stop = STOPS[place.stop]
        if "skip" in request.POST:
            return _go_to_stop(request, place.stop + 1)
        steps = stop.steps(stop)
        if steps[place.step].is_declined:
            messages.info(request, "The request was not approved, so it changed nothing. The tour goes on.")
            return _go_to_stop(request, place.stop + 1)
        if not steps[place.step].is_done:
            messages.warning(request, "This step is not finished yet. The strip says what to do.")
            return _go_to(request, place)
        if place.step + 1 < len(steps):
            return _go_to(request, _Place(place.stop, place.step + 1))
        return _go_to_stop(request, place.stop + 1)

    block = FormBlock("", bound(request, forms.Form), "Next", cancel=reverse("start"))
    return form_page(request, Page("Go on with the tour"), block, perform)


def leave(request: HttpRequest) -> HttpResponse:
    """Ends the tour, and signs the visitor in as the analyst."""
    block = FormBlock("", bound(request, forms.Form), "Leave", cancel=reverse("start"))
    return form_page(request, Page("Leave the tour"), block, lambda data: _end(request, "You have left the tour."))


def _end(request: HttpRequest, words: str) -> Done:
    request.session.pop(_KEY, None)
    _sign_in_as(request, Role.ANALYST)
    return Done(words, staff_url("index"))


def _go_to_stop(request: HttpRequest, first: int) -> Done:
    """Starts this stop or, if what the visitor did earlier rules it out, the next that can start."""
    for number, stop in enumerate(STOPS[first:], first):
        try:
            with locked():
                if stop.trouble and not stop.has_happened:
                    stop.trouble(stop.sender)
            _wait_for_runs()
            stop.steps(stop)
        except Refusal as refusal:
            messages.warning(request, f"“{stop.title}” is left out. {refusal}")
        else:
            return _go_to(request, _Place(number, 0))
    return _end(request, "That was the bad day. The demo is still yours to explore.")


def _go_to(request: HttpRequest, place: _Place) -> Done:
    stop = STOPS[place.stop]
    step = stop.steps(stop)[place.step]
    _sign_in_as(request, step.role)
    words = step.words
    if not step.is_done:
        words += " Then choose Next step."
    request.session[_KEY] = {
        "place": [place.stop, place.step],
        "title": f"Tour, {place.stop + 1} of {len(STOPS)}: {stop.title}",
        "role": step.role.label.lower(),
        "words": words,
    }
    return Done("", step.url)


def _wait_for_runs() -> None:
    """Does the waiting runs and stress tests, so that the next page already shows what the step tells of."""
    work_off(unfinished().filter(queue=Queue.LIVE))
    work_off(jobs.of_the_latest_closes())


def _sign_in_as(request: HttpRequest, role: Role) -> None:
    """Signs in with the password that the demo prints, so this opens no account that its visitor could not."""
    if user_of(request).role == role:
        return
    name = User.objects.filter(role=role).order_by("id").values_list("username", flat=True).first()
    user = auth.authenticate(request, username=name, password=PASSWORD)
    if not user:
        raise Refusal(f"The tour cannot sign in as the {role.label.lower()}, whose password is no longer the demo's.")
    auth.login(request, user)
