"""What goes wrong on the tour. Each trouble is a file that comes by the usual route, from a sender of its own."""

from decimal import Decimal

import polars as pl

from charges.calls import queries
from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from charges.demo import moves
from charges.demo.data.collateral import PLEDGING
from charges.demo.data.controls import with_controls
from charges.desk.deliveries.intake import deliver
from charges.engine.deposits.collateral import CASH
from charges.engine.inputs import CYCLE
from charges.feeds.store.book import current_book
from charges.feeds.store.originals import source_of_frame
from charges.runs.models import current
from margin_admin.clock import AsOf, now
from margin_admin.errors import Refusal
from margin_admin.governance.roles import System
from members.terms import GSD

MEMBER = "M01"  # whose user the demo has
MISPRICED, SLIP = "UST-11", 10  # points
LATE_ACCOUNT, LATE_REPO = "M20-GSD", 8e8  # over $1bn would be suspect, since no collateral comes with it
CRASH_BPS, CRASH_OF_SHARES = 40, -0.05
PLEDGING_ACCOUNT, PLEDGED, PLEDGED_PAR = "M01-GSD", "UST-04", 5_000_000
SCENARIO, SCENARIO_BPS = "Sample rout in bonds", 200


def send_wrong_price(sender: System) -> None:
    """Sends one bond's price far too low, and queues the checks."""
    as_of = moves.next_check_time()
    right = current_book().latest("prices", as_of, pl.Series([MISPRICED]))
    wrong = right.with_columns(as_of=as_of.stamp, price=(pl.col("price") - SLIP).round(6))
    moves.send_and_check(sender, as_of, [source_of_frame("prices", wrong)])


def send_late_file(sender: System) -> None:
    """Sends the last cycle's repos again, with one that had missed it."""
    cycle = current(division=GSD, kind=CYCLE)[0]
    repos = current_book().snapshot("repos", GSD, cycle.as_of)
    longest = repos.filter(account=LATE_ACCOUNT).sort("end_date").tail(1)
    late = longest.with_columns(start_amount=pl.lit(LATE_REPO), end_date=pl.lit(repos["end_date"].max()))
    deliver(sender, with_controls(repos=pl.concat([repos, late])))


def send_crash(sender: System) -> None:
    """Sends prices with bonds and shares sharply down, and queues the checks."""
    as_of = moves.next_check_time()
    moves.send_and_check(sender, as_of, [moves.moved_prices(as_of, CRASH_BPS, CRASH_OF_SHARES)])


def send_misposted_wire(sender: System) -> None:
    """Credits a member with a wire that it never sent. Its calls explain it, so it is not suspect."""
    sent = queries.open_calls().filter(status=Call.Status.NOTIFIED, division=GSD, account__type="dealer")
    in_cash = sent.exclude(account__member__in=PLEDGING)  # an amount would take the place of their collateral
    largest = max(in_cash, key=lambda call: call.owed, default=None)
    if not largest:
        raise Refusal("This part of the tour needs a member that owes. Play a few market moves, and release the calls.")
    (credited,) = standings([largest.account_id])
    _send_balance(sender, "deposits", account=credited.account, amount=float(credited.held + credited.owed))


def send_ample_cash(sender: System) -> None:
    """Sends enough cash to pay the account's calls and meet its requirement, so that its bonds are free."""
    (standing,) = standings([PLEDGING_ACCOUNT])
    cash = (max(standing.held, standing.required) + standing.owed) * Decimal("1.05")
    holdings = {"security": [CASH, PLEDGED], "quantity": [round(float(cash), -3), float(PLEDGED_PAR)]}
    _send_balance(sender, "collateral", account=PLEDGING_ACCOUNT, **holdings)


def _send_balance(sender: System, feed: str, **columns: object) -> None:
    as_of = AsOf.of(now().replace(microsecond=0))
    deliver(sender, [source_of_frame(feed, pl.DataFrame(columns).with_columns(as_of=as_of.stamp))])


def send_severe_scenario(sender: System) -> None:
    """Sends a stress scenario that would exhaust GSD's resources."""
    rows = pl.DataFrame({"scenario": SCENARIO, "factor": ["2 Yr", "30 Yr"], "bps": SCENARIO_BPS})
    deliver(sender, [source_of_frame("scenarios", rows)])
