"""One POST to a receiver, and what its answer means."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import anyio
import httpx
from anyio.from_thread import start_blocking_portal

from margin_admin import __version__
from margin_admin.webhooks.models import Attempt

Outcome = Attempt.Outcome
SECONDS = 15  # for the whole attempt, from looking up the host to the end of the reply
_MOST_BYTES = 64 * 1024
_ABOUT_THE_EVENT = (400, 409, 413, 422)
_HEADERS = {"content-type": "application/json", "user-agent": f"margin-admin/{__version__}"}


@dataclass(frozen=True)
class Answer:
    """How an attempt ended. The words are never the receiver's, which could repeat the event or the secret."""

    outcome: Outcome
    words: str


Post = Callable[[httpx.URL, dict[str, str], bytes], Answer]


@contextmanager
def connected() -> Iterator[Post]:
    """Yields a function that posts, and keeps its connection from one event to the next.

    It is asynchronous within, because only then can a whole attempt be timed. A socket's own timeout starts again at
    each byte.
    """
    client = httpx.AsyncClient(
        headers=_HEADERS,
        verify=ssl.create_default_context(),  # the machine's authorities, which may include the house's own
        timeout=httpx.Timeout(None, connect=SECONDS / 3),
        follow_redirects=False,
        trust_env=False,
    )
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(client):
        yield partial(portal.call, _post, client)


async def _post(client: httpx.AsyncClient, url: httpx.URL, headers: dict[str, str], body: bytes) -> Answer:
    answer = Answer(Outcome.FAILED, f"No answer within {SECONDS:g} seconds")
    try:
        with anyio.move_on_after(SECONDS):
            async with client.stream("POST", url, headers=headers, content=body) as reply:
                answer = _meaning_of(reply.status_code)
                await _skip_body(reply)
    except httpx.ConnectTimeout:
        return Answer(Outcome.UNREACHED, "No connection: timed out")
    except httpx.ConnectError as error:
        return Answer(Outcome.UNREACHED, f"No connection: {error}")
    except (httpx.TransportError, ssl.SSLError):
        return Answer(Outcome.FAILED, "The connection ended with no valid answer")
    return answer


async def _skip_body(reply: httpx.Response) -> None:
    """Reads a short body to its end, so that the connection can be used again. The status has said all that counts."""
    with suppress(httpx.TransportError):
        async for _ in reply.aiter_raw():
            if reply.num_bytes_downloaded > _MOST_BYTES:
                return


def _meaning_of(status: int) -> Answer:
    words = f"{status} {httpx.codes.get_reason_phrase(status)}".strip()
    if httpx.codes.is_success(status):
        return Answer(Outcome.RECEIVED, words)
    if httpx.codes.is_redirect(status):
        return Answer(Outcome.FAILED, f"{words}, and no redirect is followed")
    return Answer(Outcome.REJECTED if status in _ABOUT_THE_EVENT else Outcome.FAILED, words)
