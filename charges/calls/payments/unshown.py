"""The alert for a payment that no balance has shown in time."""

from charges.calls.ledger.settling import unshown_alert_key
from charges.calls.models import RecordedPayment
from margin_admin.clock import now
from margin_admin.governance import alerts
from margin_admin.governance.models import Alert
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, show


def alert_unshown_payments() -> None:
    """Alerts the staff, once, to each payment that a close's balance does not show, or that has had no balance."""
    late = RecordedPayment.objects.filter(show_by__lte=now(), reversed_at=None, replaced_by=None)
    keys = {unshown_alert_key(payment): payment for payment in late}
    for key in keys.keys() - set(Alert.objects.filter(key__in=keys).values_list("key", flat=True)):
        payment = keys[key]
        alerts.alert(key, alerts.Level.FAILURE, _message(payment), url_of(payment), once=True)


def _message(payment: RecordedPayment) -> str:
    what = f"{payment.reference} of {show(payment.amount, Unit.DOLLARS)} into {payment.account_id}"
    if payment.bank_reference:
        return f"No balance has shown the bank's credit {what}. Post it to the account, and send that balance."
    return (
        f"No balance has shown payment {what}. It stops counting at the first close's balance struck an hour or more "
        "after it. Send the balance that shows it, or ask to reverse it."
    )
