"""Counting requests. The counts are in the cache, so web processes share them if CACHE_URL is set."""

import math
import time

from django.core.cache import cache

from margin_admin.admission.refusal import TooMany
from margin_admin.clock import now
from margin_admin.logs import log

_PERIODS = {"s": (1, "a second"), "m": (60, "a minute"), "h": (3600, "an hour"), "d": (86400, "a day")}
_PAUSE = 30  # seconds for which a cache that has failed is left alone, since each try may wait for a time-out
_paused_until = 0.0


def count(key: str, rate: str, who: str, *, by_the_clock: bool = False) -> None:
    """Counts a request, and refuses it if it is past a rate such as "240/min".

    A period starts with its first request, so that a burst never gets two; or else on the clock's minute or hour.
    """
    global _paused_until
    if time.monotonic() < _paused_until:
        return
    most, period = rate.split("/")
    seconds, period_in_words = _PERIODS[period[0]]
    moment = now().timestamp()
    try:
        start = moment - moment % seconds if by_the_clock else _start_of_period(key, moment, seconds)
        counter = f"rate:{key}:{start}"
        cache.add(counter, 0, seconds + 5)
        made = cache.incr(counter)
    except Exception as error:  # a lost counter must not keep prices from being delivered
        _paused_until = time.monotonic() + _PAUSE
        log.warning("requests are not being counted", error=str(error))
        return
    if made > int(most):
        wait = max(math.ceil(start + seconds - moment), 1)
        raise TooMany(f"{who} may make {int(most):,} requests {period_in_words}.", wait)


def _start_of_period(key: str, moment: float, seconds: int) -> float:
    return cache.get_or_set(f"rate:{key}", moment, seconds) or moment
