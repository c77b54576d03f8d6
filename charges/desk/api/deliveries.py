from collections.abc import Callable
from functools import cache, partial
from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.desk.deliveries import intake, uploads, withdrawal
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery, Upload
from charges.feeds.readers.typed_rows import source_of_rows
from charges.feeds.sources import Hints, Source
from margin_admin.api.serializers import AsOfText, ReasonShape, Record, RequestShape, Shape
from margin_admin.api.views import JSON_OR_FILES, Records, idempotent, once_after_preparing
from margin_admin.errors import Refusal
from margin_admin.governance.roles import Power
from margin_admin.tables import limits


class ContentShape(Shape):
    file = serializers.CharField()
    feed = serializers.CharField()
    rows = serializers.IntegerField(allow_null=True)


class DeliveryRecord(Record):
    id = serializers.IntegerField(allow_null=True, help_text="Null where nothing was new, and so nothing was stored.")
    contents = serializers.SerializerMethodField()
    notes = serializers.ListField(child=serializers.CharField())

    class Meta:
        model = Delivery
        fields = ["id", "status", "sender", "received_at", "contents", "notes"]

    @extend_schema_field(ContentShape(many=True))
    def get_contents(self, delivery: Delivery) -> list[dict[str, Any]]:
        return [{"file": file, "feed": feed, "rows": rows} for file, feed, rows in delivery.contents]


class DeliveryShape(Shape):
    file = serializers.ListField(
        child=serializers.FileField(allow_empty_file=True),
        required=False,
        help_text="In a multipart body; repeat it for a book.",
    )
    rows = serializers.ListField(
        child=serializers.DictField(), required=False, help_text="In a JSON body, with `feed`."
    )
    feed = serializers.ChoiceField(list(FEEDS), required=False)
    as_of = AsOfText(required=False, help_text="For rows that have no date.")
    fund = serializers.CharField(required=False, max_length=64)
    decimal = serializers.ChoiceField(["point", "comma"], required=False)
    reason = serializers.CharField(default="Delivered over the API.", max_length=20_000, help_text="For the approver.")


class _UploadRecord(Record):
    status = serializers.SerializerMethodField(help_text="waiting, reading, storing, done or refused.")

    class Meta:
        model = Upload
        fields = ["id", "status", "delivery", "faults", "asked_at", "finished_at"]

    def get_status(self, upload: Upload) -> str:
        if upload.finished_at:
            return "refused" if upload.faults else "done"
        return ("waiting", "reading", "storing")[upload.stage]


def _sources(request: Request) -> tuple[list[Source], str]:
    asked = DeliveryShape.read(request.data)
    hints = Hints(*(asked.get(name) for name in ("feed", "as_of", "fund", "decimal")))
    for file in asked.get("file", []):
        limits.within(file.name, file.size, limits.BYTES, "bytes")
    sources = [Source(file.name, file.read(), hints) for file in asked.get("file", [])]
    if asked.get("rows") and hints.feed:
        if any(isinstance(value, dict | list) for row in asked["rows"] for value in row.values()):
            raise Refusal("A row's values must be text, numbers, true, false or null.")
        sources.append(source_of_rows(FEEDS[hints.feed], asked["rows"], hints))
    if not sources:
        raise Refusal("Send one or more files as `file`, or JSON with `feed` and `rows`.")
    return sources, asked["reason"]


class Uploads(Records):
    """Large deliveries, which a worker reads. Once one is done, `delivery` is its id, or null if nothing was new."""

    queryset = Upload.objects.all()
    serializer_class = _UploadRecord
    readers = (Power.VIEW, Power.DELIVER)
    writers = (Power.ACT, Power.DELIVER)
    parser_classes = JSON_OR_FILES

    @extend_schema(request=DeliveryShape, responses={202: _UploadRecord})
    def create(self, request: Request) -> Response:
        """Takes what deliveries/ takes, and answers as soon as the files are kept."""
        step = Upload.Step.DELIVER if self.user.can(Power.DELIVER) else Upload.Step.SUBMIT

        def keep_the_files() -> Callable[[], Response]:
            queue = uploads.starting(self.user, step, *_sources(request))
            return lambda: Response(_UploadRecord(queue()).data, 202)

        return once_after_preparing(self, request, keep_the_files)


class Deliveries(Records):
    """Files or rows for the book, stored all or nothing."""

    queryset = Delivery.objects.defer("preview")
    serializer_class = DeliveryRecord
    filterset_fields = ["status", "sender"]
    readers = (Power.VIEW, Power.DELIVER)
    writers = (Power.ACT, Power.DELIVER)
    parser_classes = JSON_OR_FILES

    @extend_schema(request=DeliveryShape, responses={200: DeliveryRecord, 201: DeliveryRecord, 202: DeliveryRecord})
    def create(self, request: Request) -> Response:
        """201 is stored, and 200 had nothing new. Once a run exists, a person's delivery awaits approval: 202."""
        sources = cache(partial(_sources, request))
        return once_after_preparing(self, request, lambda: self._worked_out(*sources()))

    def _worked_out(self, sources: list[Source], reason: str) -> Callable[[], Response]:
        if self.user.can(Power.DELIVER):
            write = intake.prepare_delivery(self.user, sources)
        else:
            write = intake.prepare_submission(self.user, sources, reason)

        def answer() -> Response:
            delivery = write()
            return Response(DeliveryRecord(delivery).data, {"stored": 201, "pending": 202}.get(delivery.status, 200))

        return answer

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def withdraw(self, request: Request, pk: str) -> Response:
        """Asks to withdraw a stored delivery. Another person approves it in the staff's pages."""
        proposal = withdrawal.request(self.user, self.get_object(), ReasonShape.read(request.data)["reason"])
        return Response(RequestShape(proposal).data, 202)
