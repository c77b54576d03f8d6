"""A house whose dealer has been called. $30m is required of it."""

from charges.calls.models import Call
from charges.calls.relief import extensions
from margin_admin.clock import AsOf
from margin_admin.units import show
from tests.charges.desk.house import MON, REQUIRED, TUE, House, M


class Owing(House):
    def open_with(self, millions):
        held = REQUIRED | {"ALDER-D": millions * M}
        self.open(deposits=[{"as_of": MON, "account": account, "amount": held[account]} for account in held])
        self.tick(f"{TUE} 08:00")
        return self

    def balance(self, as_of, millions, heard=None):
        as_of = as_of if as_of == MON else f"{TUE} {as_of}"
        rows = [{"as_of": as_of, "account": "ALDER-D", "amount": millions * M}]
        return self.send(f"{TUE} {heard}" if heard else as_of, deposits=rows)

    def pay(self, millions, made, heard=None):
        self.tick(f"{TUE} {heard or made}")
        made_at = AsOf.parse(f"{TUE} {made}").instant.isoformat()
        paid = {"amount": str(millions * M), "reference": f"Wire of {made}", "made_at": made_at}
        answer = self.feed.post(f"/api/v1/calls/{self.calls()[0].pk}/pay/", paid)
        assert answer.status_code == 200, answer.content

    def reverse(self, at):
        self.at(f"{TUE} {at}")
        answer = self.analyst.post(f"/api/v1/payments/{self.get('payments/')[0]['id']}/reverse/", {"reason": "Gone."})
        assert answer.status_code == 202, answer.content
        self.approve()

    def extend(self, at, until):
        self.tick(f"{TUE} {at}")
        extensions.request_extension(self.desk.analyst, self.calls()[0], AsOf.parse(f"{TUE} {until}").instant, "Down.")
        self.approve()

    def calls(self):
        return list(Call.objects.filter(account="ALDER-D").order_by("id"))

    def amounts(self):
        """Each call's status, and its millions lowered, paid and owed."""
        return [(call.status, call.lowered / M, call.paid / M, call.owed / M) for call in self.calls()]

    def record(self):
        return [(call["timeliness"], call["minutes_late"]) for call in self.get("calls/?account=ALDER-D")]

    def times(self):
        """The first call's first deadline, its deadline now, and when it was paid."""
        call = self.calls()[0]
        return [at and show(at)[11:16] for at in (call.first_due_at, call.due_at, call.paid_at)]
