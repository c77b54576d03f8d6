"""The stored replies that make a write to the API safe to repeat."""

from django.conf import settings
from django.db import models

from margin_admin.clock import now


class Reply(models.Model):
    """The answer to a write that carried an Idempotency-Key, to be given again if the write is."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE)
    key = models.CharField(max_length=255)
    request_digest = models.CharField(max_length=64)
    status = models.PositiveSmallIntegerField(default=0)
    body = models.TextField(blank=True)
    at = models.DateTimeField(default=now, db_index=True)

    stored_files = ()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["user", "key"], name="one_reply_a_key")]

    def __str__(self) -> str:
        return self.key
