"""In a new web process that has finished starting: each page's first visit, against its later ones."""

import json
import statistics
import sys

import django

from benchmarks.speed.measuring import report, seconds
from margin_admin import _garbage


def main(addresses: list[str], named: int = 5) -> None:
    _garbage.collect_less()
    django.setup()
    from django.test import Client

    from margin_admin.governance.models import User
    from margin_admin.pages._warming import warm

    client = Client(SERVER_NAME="localhost")
    client.force_login(User.objects.get(username="analyst"), "allauth.account.auth_backends.AuthenticationBackend")
    client.get("/healthz")  # a server loads its middleware as it starts
    report("A web process warming its pages", seconds(lambda: warm(None)), " s")
    first = {url: seconds(lambda url=url: client.get(url)) for url in addresses}
    later = {url: statistics.median(seconds(lambda url=url: client.get(url)) for _ in range(3)) for url in addresses}
    ratios = {url: first[url] / later[url] for url in addresses}
    over = sorted((url for url in addresses if ratios[url] > 2), key=lambda url: later[url] - first[url])
    worst = ", ".join(f"`{url}` {first[url] * 1000:.0f} ms against {later[url] * 1000:.0f}" for url in over[:named])
    detail = f"median {statistics.median(ratios.values()):.2f}×; {len(over)} of {len(ratios)} are over: {worst}"
    report("The worst first visit, over its warm time", max(ratios.values()), "×", detail, at_most=2)
    slowest = max(first, key=first.__getitem__)
    report(
        "The slowest first visit", first[slowest] * 1000, " ms", f"`{slowest}`; {later[slowest] * 1000:.0f} ms later"
    )


if __name__ == "__main__":
    main(json.load(sys.stdin))
