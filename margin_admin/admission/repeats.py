"""A client that ignores Retry-After. To find out who it is, each time, would alone keep a web process busy."""

import threading
import time

from cachetools import TTLCache
from django.http import HttpRequest, HttpResponse, HttpResponseBase

from margin_admin.logs import Handler

_IDENTIFYING = ("HTTP_AUTHORIZATION", "HTTP_COOKIE", "HTTP_X_FORWARDED_FOR", "REMOTE_ADDR")
_REPEATED_HEADERS = ("Content-Type", "Retry-After")
_SECONDS = 1  # no Retry-After is shorter
_lock = threading.Lock()
refusals: TTLCache[tuple[str, ...], tuple[bytes, dict[str, str]]] = TTLCache(1000, _SECONDS, time.time)


def refuse_again(respond: Handler) -> Handler:
    """Middleware that gives a 429 again, with no look-up, to the same client asking the same within a second."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if request.path.startswith("/accounts/"):  # where one browser's next attempt may be under another name
            return respond(request)
        client = [request.META.get(name, "") for name in _IDENTIFYING]
        key = (str(request.method), request.get_full_path(), *client)
        with _lock:
            earlier = refusals.get(key)
        if earlier:
            content, headers = earlier
            return HttpResponse(content, status=429, headers=headers)
        response = respond(request)
        if response.status_code == 429 and "Retry-After" in response and isinstance(response, HttpResponse):
            with _lock:
                refusals[key] = response.content, {name: response[name] for name in _REPEATED_HEADERS}
        return response

    return middleware
