"""The events of an Important Notice."""

from collections.abc import Iterator

from margin_admin.changes.resources import UPDATED, Resource, State
from parameters.api import NoticeRecord, Notices


class NoticeEvents(Resource):
    name = "notice"
    view = Notices
    verbs = {"published": "It has been approved, and is public.", UPDATED: "Anything else has changed."}

    @property
    def serializer(self) -> NoticeRecord:
        return NoticeRecord()  # a new one each time, since it remembers the versions that it has read

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        if not before:
            yield "published"
