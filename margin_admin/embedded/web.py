"""The web server of `serve`, on the socket that `serve` keeps open for it."""

import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import waitress
from django.conf import settings

from margin_admin.limits import sizes
from margin_admin.wsgi import application

# With waitress's own 100, one client's idle connections would shut everyone out. Windows can watch 512 sockets.
_CONNECTIONS = 500
_OPEN_FILES = 4096


def create_server(descriptor: int) -> Any:
    """Returns a waitress server for the inherited socket."""
    from margin_admin.embedded.bodies import Channel  # only now, since it needs the models

    _be_first_to_go()
    _allow_open_files()
    server = waitress.create_server(
        application,
        sockets=[socket.socket(fileno=descriptor)],
        threads=max(settings.WAITING_WRITES + 8, 32),  # so that reads never wait behind writes, nor staff for members
        max_request_header_size=sizes.HTTP_HEADERS,
        max_request_body_size=sys.maxsize,  # each sender has a limit of its own, in `Channel`
        connection_limit=_CONNECTIONS,
        asyncore_use_poll=True,
        clear_untrusted_proxy_headers=not settings.ALLAUTH_TRUSTED_PROXY_COUNT,
    )
    server.channel_class = Channel
    return server


def _be_first_to_go() -> None:
    """Asks Linux to end this process, and not a worker or the scheduler, when memory runs out."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")


def _allow_open_files() -> None:
    """macOS starts a process with 256, which is fewer than the connections."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
