"""The API's endpoints for deliveries, and for large uploads that a worker reads."""

from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.desk.api.columns import (
    AnswersShape,
    AnswersUsedShape,
    DeliveryProblem,
    QuestionShape,
    answers_used,
    questions_data,
)
from charges.desk.deliveries import intake, uploads, withdrawal
from charges.feeds.columns.answers import Answers
from charges.feeds.columns.questions import Unanswered
from charges.feeds.definitions import CONTROLS, FEEDS, Feed
from charges.feeds.models import Delivery, Upload
from charges.feeds.proof.evidence import sentences
from charges.feeds.readers.typed_rows import source_of_rows
from charges.feeds.sources import Hints, Source
from charges.feeds.store.layouts import question_from_json, readings_of
from margin_admin.api.problems import MEDIA_TYPE, refusal_response
from margin_admin.api.serializers import AsOfText, FaultShape, ReasonShape, Record, RequestShape, Shape
from margin_admin.api.views import JSON_OR_FILES, IdempotencyKey, Records, awaiting_approval, idempotent
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.database.retry import TRIES, Overtaken, PreparedWrite
from margin_admin.governance.roles import DELIVERERS, Power
from margin_admin.governance.users.administration import role_held_since
from margin_admin.limits import sizes

_READERS = (Power.VIEW, Power.DELIVER, Power.REPORT_CASH)


class ContentShape(Shape):
    file = serializers.CharField()
    feed = serializers.CharField()
    rows = serializers.IntegerField(allow_null=True)


class DeliveryRecord(Record):
    id = serializers.IntegerField(allow_null=True, help_text="Null where nothing was new, and so nothing was stored.")
    contents = serializers.SerializerMethodField()
    notes = serializers.ListField(child=serializers.CharField())
    proved = serializers.SerializerMethodField(help_text="What its controls, and its files' own totals, proved.")
    answers = serializers.SerializerMethodField(help_text="About columns, for each file that had or needed any.")

    class Meta:
        model = Delivery
        fields = ["id", "status", "sender", "received_at", "contents", "notes", "answers", "proved"]

    def get_proved(self, delivery: Delivery) -> list[str]:
        return sentences(delivery.evidence)

    @extend_schema_field(AnswersUsedShape(many=True))
    def get_answers(self, delivery: Delivery) -> list[dict[str, Any]]:
        return [answers_used(reading) for reading in readings_of(delivery)]

    @extend_schema_field(ContentShape(many=True))
    def get_contents(self, delivery: Delivery) -> list[dict[str, Any]]:
        return [{"file": file, "feed": feed, "rows": rows} for file, feed, rows in delivery.contents]


class _JsonRows(serializers.ListField):
    """Rows for the one reader, which checks their cells. Only the first that is no object is named."""

    child = serializers.DictField()

    def run_child_validation(self, data: Any) -> list[Any]:
        for place, row in enumerate(data):
            if not isinstance(row, dict):
                raise serializers.ValidationError({str(place): "A row must be an object, with its columns as names."})
        return list(data)


class DeliveryShape(AnswersShape):
    file = serializers.ListField(
        child=serializers.FileField(allow_empty_file=True),
        required=False,
        help_text="In a multipart body; repeat it for a book.",
    )
    rows = _JsonRows(required=False, max_length=sizes.JSON_ROWS, help_text="In a JSON body, with `feed`.")
    controls = _JsonRows(required=False, help_text="In a JSON body: the controls that count `rows`.")
    feed = serializers.ChoiceField(list(FEEDS), required=False)
    as_of = AsOfText(required=False, help_text="For rows that have no date.")
    fund = serializers.CharField(required=False, max_length=64)
    decimal = serializers.ChoiceField(["point", "comma"], required=False)
    reason = serializers.CharField(default="Delivered over the API.", max_length=20_000, help_text="For the approver.")


class _UploadRecord(Record):
    status = serializers.SerializerMethodField(help_text="waiting, reading, storing, done or refused.")
    faults = FaultShape(many=True)
    questions = serializers.SerializerMethodField(help_text="About columns, if those refused it.")

    class Meta:
        model = Upload
        fields = ["id", "status", "delivery", "faults", "questions", "asked_at", "finished_at"]

    @extend_schema_field(QuestionShape(many=True))
    def get_questions(self, upload: Upload) -> list[Any]:
        return questions_data([question_from_json(plain) for plain in upload.questions])

    def get_status(self, upload: Upload) -> str:
        if upload.finished_at:
            return "refused" if upload.faults else "done"
        return ("waiting", "reading", "storing")[upload.stage]


def _sources_and_reason(request: Request) -> tuple[list[Source], str]:
    asked = DeliveryShape.read(request.data)
    answers = Answers.typed(asked.get("ignore", ()), asked.get("only", ()), asked.get("column", ()))
    hints = Hints(asked.get("feed"), asked.get("as_of"), asked.get("fund"), asked.get("decimal"), answers=answers)
    sources = [Source(file.name, file.read(), hints) for file in asked.get("file", [])]
    if asked.get("rows") and hints.feed:
        sources.append(_source_of_json(FEEDS[hints.feed], asked["rows"], hints))
    if asked.get("controls"):
        sources.append(_source_of_json(CONTROLS, asked["controls"], hints))
    if not sources:
        raise Refusal("Send one or more files as `file`, or JSON with `feed` and `rows`.")
    return sources, asked["reason"]


def _source_of_json(feed: Feed, rows: list[Any], hints: Hints) -> Source:
    if any(isinstance(value, dict | list) for row in rows for value in row.values()):
        raise Refusal("A row's values must be text, numbers, true, false or null.")
    return source_of_rows(feed, rows, hints)


def _answer(delivery: Delivery) -> Response:
    status = {"stored": 201, "pending": 202}.get(delivery.status, 200)
    return Response(DeliveryRecord(delivery).data, status)


def _sees_only_its_own(view: Records) -> bool:
    """Whether a treasury asks. Notes and faults quote positions, so it sees only what it has sent in that role."""
    return not getattr(view, "swagger_fake_view", False) and view.user.can(Power.REPORT_CASH)


class Uploads(Records):
    """Large deliveries, which a worker reads. Once one is done, `delivery` is its id, or null if nothing was new."""

    queryset = Upload.objects.all()
    serializer_class = _UploadRecord
    readers = _READERS
    writers = DELIVERERS
    parser_classes = JSON_OR_FILES

    def get_queryset(self) -> QuerySet[Upload]:
        found = super().get_queryset()
        if _sees_only_its_own(self):
            return found.filter(by=self.user, asked_at__gte=role_held_since(self.user))
        return found

    @extend_schema(request=DeliveryShape, responses={202: _UploadRecord})
    def create(self, request: Request) -> Response:
        """Takes what deliveries/ takes, and answers as soon as the files are kept."""
        key = IdempotencyKey.of(self.user, request)
        if key and (reply := key.earlier_reply()):
            return reply
        step = Upload.Step.DELIVER if self.user.can(*intake.WITHOUT_APPROVAL) else Upload.Step.SUBMIT
        sources, reason = _sources_and_reason(request)
        upload = uploads.keep_files(self.user, step, sources, reason)
        with locked():
            if key and (reply := key.earlier_reply()):
                return reply
            response = Response(_UploadRecord(uploads.queue(upload)).data, 202)
            return key.remember(response) if key else response


class Deliveries(Records):
    """Files or rows for the book, stored all or nothing."""

    queryset = Delivery.objects.defer("preview")
    serializer_class = DeliveryRecord
    filterset_fields = ["status", "sender"]
    readers = _READERS
    writers = DELIVERERS
    parser_classes = JSON_OR_FILES

    def get_queryset(self) -> QuerySet[Delivery]:
        found = super().get_queryset()
        if _sees_only_its_own(self):
            return found.filter(sender=str(self.user), received_at__gte=role_held_since(self.user))
        return found

    def handle_exception(self, error: Exception) -> Any:
        if isinstance(error, Unanswered):
            return refusal_response(error, questions=questions_data(error.questions))
        return super().handle_exception(error)

    @extend_schema(
        request=DeliveryShape,
        responses={200: DeliveryRecord, 201: DeliveryRecord, 202: DeliveryRecord, (400, MEDIA_TYPE): DeliveryProblem},
    )
    def create(self, request: Request) -> Response:
        """201 is stored, and 200 had nothing new. Once a run exists, a person's delivery awaits approval: 202."""
        if key := IdempotencyKey.of(self.user, request):
            return key.earlier_reply() or self._create_once(key, request)
        sources, reason = _sources_and_reason(request)
        if self.user.can(*intake.WITHOUT_APPROVAL):
            return _answer(intake.deliver(self.user, sources))
        return _answer(intake.submit(self.user, sources, reason))

    def _create_once(self, key: IdempotencyKey, request: Request) -> Response:
        """Delivers or submits the files, and stores the key's reply in the same transaction."""
        sources, reason = _sources_and_reason(request)
        prepared: PreparedWrite[Delivery]
        for _ in range(TRIES):
            if self.user.can(*intake.WITHOUT_APPROVAL):
                prepared = intake.DirectDelivery.prepare(self.user, sources)
            else:
                prepared = intake.Submission.prepare(self.user, sources, reason)
            with locked():
                if reply := key.earlier_reply():
                    return reply
                if not prepared.is_overtaken():
                    return key.remember(_answer(prepared.write()))
        raise Overtaken

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def withdraw(self, request: Request, pk: str) -> Response:
        """Asks to withdraw a stored delivery."""
        proposal = withdrawal.request(self.user, self.get_object(), ReasonShape.read(request.data)["reason"])
        return awaiting_approval(proposal)
