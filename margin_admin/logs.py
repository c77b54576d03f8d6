"""Structured logs. Every line of a request carries its id, and every line of a job its own and its run's."""

import re
import time
import uuid
from collections.abc import Callable
from typing import Any

import structlog
from django.http import HttpRequest, HttpResponseBase

Handler = Callable[[HttpRequest], HttpResponseBase]
log = structlog.stdlib.get_logger("margin_admin")


def configuration(as_json: bool, level: str) -> dict[str, Any]:
    """Sets structlog up, and returns Django's LOGGING setting."""
    shared: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper("iso"),
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        [structlog.stdlib.filter_by_level, *shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    renderer = structlog.processors.JSONRenderer() if as_json else structlog.dev.ConsoleRenderer(colors=False)
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {
            "events": {"()": structlog.stdlib.ProcessorFormatter, "processor": renderer, "foreign_pre_chain": shared}
        },
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "events"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {
            "margin_admin": {"level": level},
            "django.request": {"level": "ERROR"},
            "waitress": {"level": "ERROR"},
        },
    }


def request_id(respond: Handler) -> Handler:
    """Middleware that gives each HTTP request an id, and logs its route, status and time."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        given, started = request.headers.get("X-Request-ID", ""), time.perf_counter()
        identity = given if re.fullmatch(r"[A-Za-z0-9_-]{8,64}", given) else uuid.uuid4().hex
        with structlog.contextvars.bound_contextvars(request_id=identity):
            response = respond(request)
            # The route, not the path: a password-reset link carries its key in the path.
            route = request.resolver_match.route if request.resolver_match else request.path
            elapsed = round((time.perf_counter() - started) * 1000)
            log.info("request", method=request.method, route=route, status=response.status_code, ms=elapsed)
        response["X-Request-ID"] = identity
        return response

    return middleware
