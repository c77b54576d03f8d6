"""Working days under a stream of faults, against the same days undisturbed."""

import datetime as dt
import os
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import requests

from charges.runs.replay import PUBLISHED_CALENDARS
from parameters.schedules.files import opening
from parameters.schedules.rules.intraday import Timetable
from tests.books import csv_text
from tests.faults.mischief import Mischief
from tests.faults.outcome import CALLED, Outcome, assert_everyone_was_told
from tests.operations.compose import Compose
from tests.operations.house import falling_market
from tests.outside import until

pytestmark = [pytest.mark.faults, pytest.mark.soak]
FAULTS = int(os.environ.get("SOAK_FAULTS", 1000))
DAYS = [dt.date(2026, 3, day) for day in (3, 4, 5, 6)][: -(-FAULTS // 250)]
ACCOUNTS, NOTES = [f"D{n:04}" for n in range(CALLED)], ["NOTE0000", "NOTE0001"]
PAR, FALL = 10**10, 0.02  # so that each account loses $2,000,000 at each check
QUICK = {"MARGIN_ADMIN_LEASE_SECONDS": "4", "MARGIN_ADMIN_LOCK_SECONDS": "4", "MARGIN_ADMIN_API_RATE": "100000/min"}


def close(day, price, deposit):
    held = [{"as_of": day, "account": account} for account in ACCOUNTS]
    position = {"quantity": PAR // len(NOTES), "contract_price": price}
    return {
        "prices": [{"as_of": day, "security": note, "price": price} for note in NOTES],
        "positions": [row | position | {"security": note} for row in held for note in NOTES],
        "var": [row | {"var": 3_000_000} for row in held],
        "deposits": [row | {"amount": deposit} for row in held],
    }


def steps():
    """Each run's time as it is stored, the time on the clock, and what is delivered for it."""
    price, deposit = 100, 200_000_000
    yield "2026-03-02 24:00:00", "2026-03-02 18:00", close("2026-03-02", price, deposit)
    for day in DAYS:
        for time_of_day in opening().on("GSD", day)[Timetable].times(day, PUBLISHED_CALENDARS["GSD"]):
            price, deposit, as_of = round(price - FALL, 2), deposit + 2_000_000, f"{day} {time_of_day}"
            yield as_of, as_of, {"prices": [{"as_of": as_of, "security": note, "price": price} for note in NOTES]}
        yield f"{day} 24:00:00", f"{day} 18:00", close(str(day), price, deposit)


def deliver(house, as_of, clock, feeds):
    """As a feed would: again and again under one key, until it has an answer."""
    files = [("file", (f"{name}.csv", csv_text(rows))) for name, rows in feeds.items()]
    headers = house.headers | {"Authorization": f"Token {house.feed}", "Idempotency-Key": as_of}

    def is_taken():
        with suppress(requests.RequestException):
            reply = requests.post(f"{house.url}/api/v1/deliveries/", files=files, headers=headers, timeout=120)
            assert reply.status_code in (201, 503), reply.text
            return reply.ok

    house.at(f"{dt.datetime.fromisoformat(clock) - dt.timedelta(minutes=4)}")
    until(is_taken, 240, f"the files of {as_of} to be taken")
    house.at(clock)


def work_the_days(house, postgresql, chance, count):
    """Gives the faults, each with whether a delivery or a job was then unfinished."""
    house.at("2026-03-02 17:50")
    house.prepare(postgresql.url, LIVE_PROCESSES="2", **QUICK)
    house.migrate()
    house.use_a_relay()
    (house.home / "disk").mkdir(parents=True)
    (house.home / "files").symlink_to(house.home / "disk")
    book = falling_market(house.folder / "book", [], CALLED)
    house("import", *(book / name for name in ("members.csv", "accounts.csv", "securities.csv", "parameters.toml")))
    house("user", "feed", "--role", "feed")
    house.feed = house("token", "feed", "--days", 30).stdout.strip()
    house.up("web", "live", "live-2", "beat")

    mischief, every_step, done = Mischief(house, postgresql, chance), list(steps()), []
    faults = mischief.draw(count)
    for place, (as_of, clock, feeds) in enumerate(every_step):
        with ThreadPoolExecutor(1) as feed:
            sending = feed.submit(deliver, house, as_of, clock, feeds)
            for name in faults[place :: len(every_step)]:
                time.sleep(chance.uniform(0, 0.2))
                unfinished = house.count("jobs_job WHERE status <> 'done' AND queue <> 'studies'")
                done.append((name, not sending.done() or bool(unfinished)))
                getattr(mischief, name)()
        sending.result()
        until(lambda as_of=as_of: house.count(f"runs_run WHERE as_of = '{as_of}' AND status = 'succeeded'"), 240, as_of)
    house.at(f"{DAYS[-1]} 20:00")
    house.settle(len(every_step))
    return done


def test_no_call_is_lost_or_doubled_in_days_of_faults(postgresql, tmp_path_factory, chance, note, monkeypatch):
    monkeypatch.delenv("CELERY_BROKER_URL", raising=False)
    with Compose(tmp_path_factory.mktemp("undisturbed")) as house:
        work_the_days(house, postgresql, chance, 0)
        expected = Outcome.of(house)
    checks = [as_of for as_of, clock, _ in steps() if as_of == clock]
    by_hand = [(as_of, account, "intraday_mtm", 200_000_000) for as_of in checks for account in ACCOUNTS]
    assert [call for call in expected.calls if call[2]] == by_hand

    with Compose(tmp_path_factory.mktemp("soak")) as house:
        faults = work_the_days(house, postgresql, chance, FAULTS)
        assert len(faults) == FAULTS and Outcome.of(house) == expected
        repeats = assert_everyone_was_told(house)
        assert "All is well" in house("verify").stdout
        note(
            f"{FAULTS} faults in {len(DAYS)} days, {sum(is_busy for _, is_busy in faults)} with work unfinished: "
            f"{dict(Counter(name for name, _ in faults))}; {house.count('runs_run')} runs, "
            f"{house.count('jobs_job WHERE claims > 1')} jobs done again, {len(expected.calls)} calls, "
            f"{house.count('jobs_email')} emails, {repeats} repeated"
        )
