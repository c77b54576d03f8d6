"""A house that sends its bank's statements."""

from decimal import Decimal

from django.core.files.uploadedfile import SimpleUploadedFile

from tests.charges.desk.house import REQUIRED, TUE, House
from tests.desk import text_of

CASH = sum(REQUIRED.values())


def wire(amount, at=f"{TUE} 10:00", remittance="ALDER-D", payer=""):
    said = {"remittance": remittance, "counterparty": payer}
    return {"booked_at": at, "bank_reference": f"W{at[8:10]}{amount}", "amount": amount} | said


class Witnessed(House):
    def balance(self, as_of, amount, account="ALDER-D"):
        return self.send(deposits=[{"as_of": as_of, "account": account, "amount": amount}])

    def statement(self, closed_at, closing, *entries, opening=""):
        balances = [{"closed_at": closed_at, "opening": opening, "closing": closing}]
        return self.send(bank_statements=balances, **({"bank": list(entries)} if entries else {}))

    def close(self, day, closing, account="ALDER-D", amount=REQUIRED["ALDER-D"], entries=(), opening=""):
        """That evening, one account's balance and then the bank's statement."""
        self.at(f"{day} 19:00")
        self.balance(day, amount, account)
        self.statement(day, closing, *entries, opening=opening)

    def camt(self, content):
        answer = self.feed.post(
            "/api/v1/deliveries/", {"file": SimpleUploadedFile("a.xml", content)}, format="multipart"
        )
        assert answer.status_code == 201, answer.content

    def assign(self, entry, account):
        answer = self.analyst.post(
            f"/api/v1/bank-entries/{entry.pk}/assign/", {"account": account, "reason": "Theirs."}
        )
        assert answer.status_code == 202, answer.content
        self.approve()

    def ask_for_cash(self, amount):
        asked = {"account": "ALDER-D", "legs": [{"security": "CASH", "quantity": -amount}]}
        answer = self.analyst.post("/api/v1/collateral-requests/", asked)
        assert answer.status_code < 300, answer.content
        return answer.json()["id"]

    def breaks(self, day=None):
        """The cause, account, amount and age of each."""
        found = self.get(f"reconciliation/?day={day}" if day else "reconciliation/")["breaks"]
        return [(b["cause"], b["account"], b["amount"] and Decimal(b["amount"]), b["age_days"]) for b in found]

    def page(self, address="/admin/reconciliation/", user=None):
        answer = self.desk.browser(user or self.desk.analyst).get(address)
        assert answer.status_code == 200
        return text_of(answer)
