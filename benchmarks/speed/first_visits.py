"""In a new web process that has finished starting: each page's first visit, against its second."""

import statistics
from multiprocessing import get_context

import django
import numpy as np

from benchmarks.speed.measuring import report, seconds
from margin_admin import _garbage

_PROCESSES = 3  # of some hundreds of single timings, the worst would only show the machine's noise


def _in_a_new_process(addresses: list[str]) -> tuple[float, list[float], list[float]]:
    """The seconds of its warming, of each first visit, and of each second."""
    _garbage.collect_less()
    django.setup()
    from django.test import Client

    from margin_admin.governance.models import User
    from margin_admin.pages._warming import warm

    client = Client(SERVER_NAME="localhost")
    client.force_login(User.objects.get(username="analyst"), "allauth.account.auth_backends.AuthenticationBackend")
    client.get("/healthz")  # a server loads its middleware as it starts
    warming = seconds(lambda: warm(None))
    first = [seconds(lambda url=url: client.get(url)) for url in addresses]
    second = [seconds(lambda url=url: client.get(url)) for url in addresses]
    return warming, first, second


def measure(addresses: list[str], named: int = 5) -> None:
    rounds = []
    for _ in range(_PROCESSES):
        with get_context("spawn").Pool(1) as process:
            rounds.append(process.apply(_in_a_new_process, [addresses]))
    warming, firsts, seconds_visits = zip(*rounds, strict=True)
    report("A web process warming its pages", statistics.median(warming), " s")

    first = np.median(firsts, axis=0) * 1000
    later = np.median(seconds_visits, axis=0) * 1000
    ratios = first / later

    def described(page: int) -> str:
        return f"`{addresses[page]}` {first[page]:.0f} ms against {later[page]:.0f}"

    worst = ", ".join(map(described, np.argsort(-ratios)[:named]))
    detail = f"median {np.median(ratios):.2f}×; {np.sum(ratios > 2)} of {len(ratios)} are over; {worst}"
    report("The worst first visit, over its warm time", ratios.max(), "×", detail, at_most=2)
    report("The slowest first visit", first.max(), " ms", described(int(first.argmax())))
