"""Every staff page and API list, through Django's whole stack but no socket."""

import html
import re
from collections import deque
from collections.abc import Iterator
from urllib.parse import parse_qs, urljoin, urlsplit

import numpy as np
from django.db import connection
from django.test import Client
from django.urls import resolve

from benchmarks.speed import books
from benchmarks.speed.measuring import report, seconds
from charges.runs.models import current
from margin_admin.api.urls import router
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users.administration import issue_token

_REQUESTS = 20


def _staff_pages(client: Client, first: list[str]) -> Iterator[str]:
    """By following links: one address for each route and each kind of query."""
    waiting, seen = deque(first), set()
    while waiting:
        address = urlsplit(url := waiting.popleft())
        query = parse_qs(address.query)
        kind = (resolve(address.path).view_name, *sorted(query), *query.get("component", []))
        if kind in seen or "export" in query:
            continue
        seen.add(kind)
        response = client.get(url)
        if "text/html" in response["Content-Type"] and response.status_code == 200:
            yield url
            links = (
                urljoin(url, html.unescape(link)) for link in re.findall(r'<a [^>]*href="([^"#]+)"', response.text)
            )
            waiting += [link for link in links if link.startswith("/admin/")]
        elif response.status_code >= 500:
            raise SystemExit(f"{url} failed.")


def _percentile(client: Client, url: str) -> float:
    return float(np.percentile([seconds(lambda: client.get(url)) for _ in range(_REQUESTS)], 95)) * 1000


def _slowest(what: str, times: dict[str, float]) -> None:
    worst = sorted(times, key=times.__getitem__, reverse=True)
    detail = f"{len(times)} addresses, median {np.median(list(times.values())):.0f} ms; " + ", ".join(
        f"`{url}` {times[url]:.0f} ms" for url in worst[: max(1, sum(each > 300 for each in times.values()))]
    )
    report(f"The slowest {what}, 95th percentile", times[worst[0]], " ms", detail, at_most=300)


def measure() -> None:
    connection.cursor().execute("ANALYZE")  # as autovacuum would have by now
    analyst, client = User.objects.get(username="analyst"), Client(SERVER_NAME="localhost")
    client.force_login(analyst, "allauth.account.auth_backends.AuthenticationBackend")
    cycle = current(kind="cycle")[0]
    first = [f"/admin/runs/run/{cycle.pk}/change/", f"/admin/runs/run/{cycle.pk}/figures/?account=M000000-S", "/admin/"]
    visits = list(_staff_pages(client, first))
    _slowest("staff page", {url: _percentile(client, url) for url in visits})

    api = Client(SERVER_NAME="localhost", headers={"Authorization": f"Token {issue_token(COMMAND_LINE, analyst, 1)}"})
    lists = [
        f"/api/v1/{prefix}/" + "?division=GSD" * (prefix == "backtests")
        for prefix, view, _ in router.registry
        if hasattr(view, "list")
    ]
    narrowed = (
        f"run={cycle.pk}",
        "member=M000100",
        f"as_of={books.DAY}",
        f"date_from={books.DAY}",
        "account=M000003-S",
    )
    lists += [f"/api/v1/{name}/?{query}" for name in ("charges", "requirements") for query in narrowed]
    if failed := [url for url in lists if api.get(url).status_code != 200]:
        raise SystemExit(f"These failed: {failed}")
    _slowest("API list", {url: _percentile(api, url) for url in lists})
