"""A store for tests: a fixed cast of users, a clock, and a small book."""

import datetime as dt
import html
import re

from django.contrib.auth.hashers import make_password
from django.core.files.storage import FileSystemStorage
from django.test import Client
from rest_framework.test import APIClient

from charges.calls.models import Call
from charges.commands.run import run_outstanding
from charges.desk.deliveries.intake import deliver
from charges.feeds.sources import Hints, Source, sources_at
from charges.runs.models import current
from charges.runs.result_files import charges_csv
from charges.runs.store.results import outcomes_of
from margin_admin.clock import NEW_YORK, now
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.jobs import leases, worker
from members.terms import DIVISIONS
from tests.books import csv_text

PASSWORD = "a-password-for-tests"
CAST = {
    "viewer": {"role": "viewer"},
    "analyst": {"role": "analyst"},
    "second_analyst": {"role": "analyst"},
    "approver": {"role": "approver"},
    "second_approver": {"role": "approver"},
    "senior": {"role": "senior_approver"},
    "administrator": {"role": "administrator"},
    "feed": {"role": "feed"},
    "treasury": {"role": "treasury"},
    "alder": {"role": "member", "member": "ALDER"},
    "birch": {"role": "member", "member": "BIRCH"},
}
REFERENCE = {
    "members": """member,name,kind,capital,email
        ALDER,Sample Dealer Alder,direct,9000000000,margin@alder.example
        BIRCH,Sample Dealer Birch,direct,9000000000,margin@birch.example
        FUND,Sample Fund,sponsored,,""",
    "accounts": """account,member,division,type
        ALDER-D,ALDER,GSD,dealer
        ALDER-S,ALDER,GSD,sponsored_omnibus
        BIRCH-S,BIRCH,GSD,sponsored_omnibus""",
    "relationships": "account,participant\nALDER-S,FUND\nBIRCH-S,FUND",
    "securities": "security,type,coupon,maturity\nNOTE,treasury,4,2033-02-15\nBOND,treasury,4.5,2050-02-15",
}


def cycle(as_of, price=100, par=100_000_000, var=3_000_000):
    """ALDER-D is long NOTE, so that a point of price is $1,000,000. FUND holds a little at both sponsors."""
    return {
        "prices": f"as_of,security,price\n{as_of},NOTE,{price}\n{as_of},BOND,100",
        "positions": f"""as_of,account,participant,security,quantity,contract_price
            {as_of},ALDER-D,,NOTE,{par},100
            {as_of},ALDER-S,FUND,NOTE,1000000,100
            {as_of},BIRCH-S,FUND,BOND,7654321,100""",
        "var": f"""as_of,account,participant,var
            {as_of},ALDER-D,,{var}
            {as_of},ALDER-S,FUND,50000
            {as_of},BIRCH-S,FUND,432109""",
    }


def text_of(response):
    """What a reader sees of a page."""
    page = re.sub(r"<(script|style)\b.*?</\1>", "", response.content.decode(), flags=re.DOTALL)
    page = re.sub(r'<span class="ma-code">(.*?)</span>', r"\1", page)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


class QuickStorage(FileSystemStorage):
    """As the real one, less its waits for the disk. The tests of real processes use that."""

    def __init__(self, location):
        super().__init__(location, allow_overwrite=True)


class Desk:
    def __init__(self, clock):
        self.clock = clock
        self.at("2026-03-02 18:00")
        password = make_password(PASSWORD)
        cast = [User(username=name, email=f"{name}@house.example", password=password, **CAST[name]) for name in CAST]
        for user in User.objects.bulk_create(cast):
            setattr(self, user.username, user)

    def at(self, new_york_time):
        self.clock.move_to(dt.datetime.fromisoformat(new_york_time).replace(tzinfo=NEW_YORK).astimezone(dt.UTC))

    def wait(self, minutes):
        """Lets time pass, and the scheduler notice."""
        self.clock.move_to(now() + dt.timedelta(minutes=minutes))
        self.tick()

    def deliver(self, parameters="", **feeds):
        sources = [Source(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in feeds.items()]
        return deliver(COMMAND_LINE, sources + [Source("parameters.toml", parameters.encode())] * bool(parameters))

    def deliver_book(self, folder, at="2026-09-30 18:00"):
        """Months later, since a store refuses what is dated after today."""
        self.at(at)
        return deliver(COMMAND_LINE, sources_at([folder], Hints())[0])

    def run(self):
        """What the `run` command does."""
        runs = run_outstanding(list(DIVISIONS))
        self.work()
        return runs

    def work(self):
        """What the workers would do: every job that is ready."""
        while ready := leases.claimable(leases.unfinished()):
            for job in ready:
                worker.work(job.pk)

    def tick(self):
        """Unlike the real tick, this lets a step's error through."""
        for step in (worker._beat, *worker.TICK_STEPS):
            step()
        self.work()

    def open_book(self, deposit=10_000_000, parameters="", **more):
        """Runs the close of 2 March, with every account's deposit at this amount."""
        deposits = [{"as_of": "2026-03-02", "account": a, "amount": deposit} for a in ("ALDER-D", "ALDER-S", "BIRCH-S")]
        self.deliver(parameters, **REFERENCE | cycle("2026-03-02") | {"deposits": deposits} | more)
        return self.run()[-1]

    def move(self, as_of, price):
        """NOTE's price at a time of day, checked a minute later."""
        self.at(str(dt.datetime.fromisoformat(as_of) + dt.timedelta(minutes=1)))
        self.deliver(prices=f"as_of,security,price\n{as_of},NOTE,{price}")
        return self.run()[-1]

    @property
    def call(self):
        """The latest."""
        return Call.objects.first()

    def exported(self):
        return charges_csv(outcomes_of(current())).decode()

    def browser(self, user):
        client = Client()
        client.force_login(user, "allauth.account.auth_backends.AuthenticationBackend")
        return client

    def api(self, user):
        client = APIClient()
        client.default_format = "json"
        client.credentials(HTTP_AUTHORIZATION=f"Token {administration.issue_token(COMMAND_LINE, user, 30)}")
        return client


def sign_in(page, url, name, password=PASSWORD):
    """In Chromium."""
    page.context.clear_cookies()
    page.goto(f"{url}/accounts/login/")
    page.get_by_label("User name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_url(lambda address: "/accounts/login" not in address)
