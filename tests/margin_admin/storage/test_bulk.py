from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent


def test_awkward_text_is_stored_in_bulk_as_it_was_hashed(desk, verdict):
    reasons = ["", "\\N", "\\.", "a\tb\r\nc\\", "'\",é€"]
    with audit.locked():
        audit.append(audit.event(desk.analyst, "user.noted", desk.viewer, reason) for reason in reasons)
    assert [each.reason for each in AuditEvent.objects.filter(action="user.noted").order_by("sequence")] == reasons
    assert verdict()[0] == 0
