import datetime as dt

from knox.models import AuthToken

from charges.desk import upgrade
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs.models import Email


@locked()
def issued(by, user):
    """As 0.1.0 did it."""
    stored, token = AuthToken.objects.create(user, dt.timedelta(days=90))
    record(by, "token.issued", user, after={"token": stored.token_key[:8], "expires": stored.expiry})
    return token


def test_the_upgrade_revokes_only_the_tokens_that_one_person_issued_for_another(desk, client):
    def status(token):
        return client.get("/api/v1/deliveries/", headers={"Authorization": f"Bearer {token}"}).status_code

    borrowed = issued(desk.administrator, desk.approver)
    own = [issued(desk.approver, desk.approver), issued(COMMAND_LINE, desk.approver)]
    feeds = issued(desk.administrator, desk.feed)
    assert status(borrowed) == 200
    upgrade.finish()
    upgrade.finish()
    assert [status(token) for token in (borrowed, *own, feeds)] == [401, 200, 200, 200]
    event = AuditEvent.objects.get(action="token.revoked")
    assert (event.actor, event.subject) == ("(upgrade)", "approver") and borrowed[:8] in event.before
    assert event.reason == f"{desk.administrator} issued it, and so could act as approver."
    assert borrowed[:8] in Email.objects.get(subject__startswith="An API token has been revoked").body
