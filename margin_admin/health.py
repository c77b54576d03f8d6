"""/healthz says that the process answers; /readyz, that it can reach what it needs."""

import threading
from collections.abc import Callable

from django.db import connection
from django.http import HttpRequest, HttpResponseBase, JsonResponse

from margin_admin.logs import Handler, log
from margin_admin.storage import damage, files
from margin_admin.upgrades import wholeness

_asking_the_broker = threading.Lock()  # so that probes of a broker that hangs hold one thread between them


def probes(respond: Handler) -> Handler:
    """Middleware that answers /healthz and /readyz. It is first, since a probe comes by address, over plain HTTP."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        path = request.path.rstrip("/")
        if path == "/healthz":
            return JsonResponse({"status": "ok"})
        return _readiness() if path == "/readyz" else respond(request)

    return middleware


def _readiness() -> JsonResponse:
    found: dict[str, str | list[str]] = {}

    def stored_files() -> str:
        files.probe()
        if found["database"] == "ok" and (damaged := damage.in_daily_use()):
            log.warning("not ready", part="files", error=". ".join(map(str, damaged)))
            found["damaged"] = [files.path_of(each.digest) for each in damaged]
            return "damaged"
        return "ok"

    parts: dict[str, Callable[[], str | None]] = {"database": _database, "files": stored_files, "broker": _broker}
    for name, reach in parts.items():
        try:
            found[name] = reach() or "ok"
        except Exception as error:  # whatever the cause, the answer is "not ready"
            log.warning("not ready", part=name, error=str(error))
            found[name] = "unreachable"
    # Without the broker, staff can still read and decide; jobs wait in the database.
    ready = found["database"] == found["files"] == "ok"
    return JsonResponse({"status": "ok" if ready else "unavailable"} | found, status=200 if ready else 503)


def _database() -> str:
    with connection.cursor() as cursor:
        cursor.execute("SELECT 1 FROM governance_audithead")
    if problems := wholeness.problems():
        log.warning("not ready", part="database", error=" ".join(problems))
        return "not as this release needs it: run check --deploy"
    return "ok"


def _broker() -> None:
    from margin_admin.celery import app

    if not _asking_the_broker.acquire(timeout=0.25):
        raise TimeoutError("It has yet to answer another probe.")
    try:
        with app.connection_for_write(transport_options={"socket_timeout": 2}) as broker:
            broker.ensure_connection(max_retries=0, timeout=2)
    finally:
        _asking_the_broker.release()
