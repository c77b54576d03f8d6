"""The stored record of an event."""

from django.db import models

STAFF_ALONE = ""
EVERY_MEMBER = "*"


class Change(models.Model):
    """One event. They are written under the one lock, so their ids commit in order, and an id serves as a cursor."""

    at = models.DateTimeField(db_index=True)
    type = models.CharField(max_length=60, help_text="The resource's name, a dot, and what happened to it.")
    key = models.BigIntegerField(help_text="The resource's id.")
    audience = models.CharField(max_length=64, blank=True, help_text="The member that may see it, or * for each.")
    state = models.TextField(help_text="JSON, from which its resource makes the event's data.")

    frozen = "all"
    kept_while = "OLD.id = (SELECT max(id) FROM changes_change)"  # a reader that is up to date holds its id
    ids_a_millisecond = 1000  # how many a restore skips, since a run stores so many at once
    stored_files = ()

    def __str__(self) -> str:
        return f"Event {self.pk}, {self.type}"

    @property
    def resource(self) -> str:
        return self.type.partition(".")[0]
