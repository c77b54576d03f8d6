"""Events for a test of their sending, with no run behind them."""

from margin_admin.changes.models import Change
from margin_admin.changes.resources import Resource
from margin_admin.changes.writing import written
from margin_admin.clock import now
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import Power


class Sample(Resource):
    name = "sample"
    verbs = {"updated": "It has changed."}
    readers = (Power.VIEW, Power.VIEW_OWN)


@locked()
def happen(*audiences, state='{"id":1}'):
    """Writes an event for each of these members, and returns their ids."""
    made = [Change(at=now(), type="sample.updated", key=1, audience=each, state=state) for each in audiences]
    Change.objects.bulk_create(made)
    written.send(Change)
    return [each.pk for each in made]


def alerts():
    return "\n".join(Alert.objects.filter(key__startswith="webhook", cleared_at=None).values_list("message", flat=True))
