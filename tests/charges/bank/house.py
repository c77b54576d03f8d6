"""A house with a bank, told through the API. ALDER-D holds $10m and is called for $20m."""

from decimal import Decimal

from django.core.files.uploadedfile import SimpleUploadedFile

from charges.calls.models import Call, Movement
from tests.charges.desk.house import MON, REQUIRED, TUE, House, M
from tests.charges.feeds.bank.camt import camt


class Bank(House):
    def start(self):
        held = REQUIRED | {"ALDER-D": 10 * M, "BIRCH-S": 28 * M}
        self.open(deposits=[{"as_of": MON, "account": account, "amount": amount} for account, amount in held.items()])
        self.tick(f"{TUE} 08:30")
        self.at(f"{TUE} 11:00")
        self.call = Call.objects.get(account="ALDER-D")
        return self

    def wire(self, *rows, **feeds):
        return self.send(bank=list(rows), **feeds)

    def file(self, kind, *entries):
        sent = SimpleUploadedFile(f"{kind}.xml", camt(kind, entries))
        answer = self.feed.post("/api/v1/deliveries/", {"file": [sent]}, format="multipart")
        assert answer.status_code in (200, 201), answer.content
        return answer.json()["id"]

    def held(self, account="ALDER-D"):
        return Decimal(self.get(f"ledgers/{account}/")["held"]) / M

    def queue(self):
        return self.get("bank-entries/?status=waiting")

    def ask(self, action, key, **asked):
        return self.analyst.post(f"/api/v1/bank-entries/{key}/{action}/", {"reason": "We rang the bank."} | asked)

    def decide(self, action, key, **asked):
        answer = self.ask(action, key, **asked)
        assert answer.status_code == 202, answer.content
        self.approve()

    def approve_a_return(self, millions):
        legs = [{"security": "CASH", "quantity": str(-millions * M)}]
        asked = {"account": "BIRCH-S", "legs": legs}
        answer = self.analyst.post("/api/v1/collateral-requests/", asked)
        assert answer.status_code < 300, answer.content
        self.approve()
        return Movement.objects.latest("id")


def row(millions, reference="FW-1", remittance="ALDER-D", at="09:00", counterparty=""):
    booked_at = f"{TUE} {at}".strip()
    said = {"remittance": remittance, "counterparty": counterparty}
    return {"booked_at": booked_at, "bank_reference": reference, "amount": millions * M} | said
