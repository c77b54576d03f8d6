"""Waitress spools a whole body to disk before the application sees it. This has it stop at the sender's limit."""

from functools import cached_property

from django.db import close_old_connections
from waitress.parser import HTTPRequestParser

from margin_admin.embedded.pacing import PacedChannel
from margin_admin.limits import bodies, sizes


class _Parser(HTTPRequestParser):
    def parse_header(self, header_plus: bytes) -> None:
        super().parse_header(header_plus)
        self._stop_if_too_large(self.content_length)

    def received(self, data: bytes) -> int:
        consumed: int = super().received(data)
        if self.chunked and not self.completed:
            self._stop_if_too_large(self.body_bytes_received)
        return consumed

    def _stop_if_too_large(self, length: int) -> None:
        """Hands the request on without its body, for the application to refuse in its own words."""
        if length <= sizes.STRANGER.with_files or length <= self._most_bytes:
            return
        self.close()
        self.headers |= {
            "CONTENT_LENGTH": str(length),
            "CONNECTION": "close",
            bodies.UNREAD.removeprefix("HTTP_"): "yes",
        }
        self.body_rcv = None
        self.content_length = 0
        self.expect_continue = False
        self.completed = True

    @cached_property
    def _most_bytes(self) -> int:
        close_old_connections()  # Django does this for each request, but not in the thread that reads them
        environ = {f"HTTP_{name}": value for name, value in self.headers.items()}
        environ |= {"PATH_INFO": self.path, "CONTENT_TYPE": self.headers.get("CONTENT_TYPE", "")}
        return bodies.most_bytes(environ)


class Channel(PacedChannel):
    """A connection whose requests are held to their senders' limits."""

    parser_class = _Parser
