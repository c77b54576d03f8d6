"""The API's endpoints for runs, and for their charges and requirements."""

from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet, Subquery
from django.http import Http404
from django.shortcuts import get_object_or_404
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import mixins, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.engine.catalogue import LABELS, ROLES, TOTAL_FLOOR
from charges.engine.inputs import CHECK, CYCLE
from charges.runs import queueing
from charges.runs.explain.premium import WHY_NOT_TESTED, untested_accounts
from charges.runs.explain.workings import Portfolio
from charges.runs.models import Charge, Requirement, Run, current
from charges.runs.pages.audience import Audience
from charges.runs.provisional.reading import floor_of, with_floors
from charges.runs.store.built_from import built_from
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import ONLY_CREDIT, total_floor_after, with_total_floors
from margin_admin.api.lists import AsOfFilter, IdFilter
from margin_admin.api.serializers import AsOfText, FaultShape, Money, Record, Shape, TableShape, as_json
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint, Records, idempotent
from margin_admin.errors import Conflict
from margin_admin.governance.roles import Power
from members.models import DIVISION_CHOICES, Account, Relationship
from members.terms import DIVISIONS

ROLE_HELP = "total, charge, part or measure. A portfolio's charges in a cycle add up to its total."


class RunRecord(Record):
    faults = FaultShape(many=True)
    warnings = serializers.ListField(child=serializers.CharField())
    is_stale = serializers.BooleanField(help_text="A check of which over half the gross value had no recent price.")

    class Meta:
        model = Run
        fields = (
            "id", "division", "as_of", "kind", "status", "portfolios", "amount", "faults", "warnings", "rerun_because",
            "replaces", "notifies", "is_archived", "requested_by", "requested_at", "started_at", "finished_at",
            "is_stale",
        )  # fmt: skip


class _InputShape(Shape):
    feed = serializers.CharField()
    as_of = AsOfText(source="last", help_text="The time of its latest rows.")
    since = AsOfText(source="first", help_text="The time of its earliest rows.")
    rows = serializers.IntegerField()
    deliveries = serializers.ListField(child=serializers.IntegerField(), help_text="Their ids, newest first.")
    has_earlier = serializers.BooleanField(help_text="It also read an earlier history, which is not counted here.")
    proof = serializers.CharField(
        allow_null=True, help_text="control, own_total, partly or none. Null for a feed that has no controls."
    )
    rows_proved = serializers.IntegerField(
        source="by_control", help_text="By a control. Of obligations, the last day's."
    )
    proved_since = serializers.IntegerField(
        allow_null=True, help_text="A later delivery that brought the same rows with a control."
    )


class _RunInFull(RunRecord):
    built_from = serializers.SerializerMethodField(help_text="Each feed that it read. Null for any but staff.")
    predates = serializers.SerializerMethodField(help_text="Wrong results that have been corrected since this run.")

    class Meta(RunRecord.Meta):
        fields = (*RunRecord.Meta.fields, "predates", "built_from")  # type: ignore[assignment]
        ref_name = "RunInFull"

    @extend_schema_field(_InputShape(many=True, allow_null=True))
    def get_built_from(self, run: Run) -> Any:
        if not self.context["view"].user.can(Power.VIEW):
            return None
        return _InputShape(built_from(run), many=True).data

    def get_predates(self, run: Run) -> list[str]:
        return read_manifest(run.manifest).predates(run.kind) if run.manifest else []


class RunFilters(filters.FilterSet):
    as_of = AsOfFilter()
    date_from = filters.DateFilter("date", "gte")
    date_to = filters.DateFilter("date", "lte")

    class Meta:
        model = Run
        fields = ["division", "kind", "status"]


class StartShape(Shape):
    division = serializers.ChoiceField(DIVISIONS)
    as_of = AsOfText(required=False, help_text="A date for its close, or a date and time. Without it, a check now.")
    kind = serializers.ChoiceField(
        [CYCLE, CHECK], required=False, help_text="Only needed for a noon cycle with no files."
    )


class Runs(Records):
    """Cycles and checks. Start one, then poll it until its status is no longer queued or running."""

    queryset = Run.objects.all()
    serializer_class = RunRecord
    filterset_class = RunFilters
    readers = (Power.VIEW, Power.DELIVER)
    writers = (Power.ACT, Power.DELIVER)

    def get_serializer_class(self) -> type[Record]:
        return _RunInFull if self.action == "retrieve" else RunRecord

    @extend_schema(request=StartShape, responses={202: RunRecord})
    @idempotent
    def create(self, request: Request) -> Response:
        return Response(RunRecord(queueing.start(self.user, **StartShape.read(request.data))).data, 202)


class _OfRun(Record):
    division = serializers.CharField(source="run.division")
    as_of = AsOfText(source="run.as_of")
    member = serializers.CharField(source="account.member_id")


def _of_runs(records: QuerySet[Any], runs: QuerySet[Run]) -> QuerySet[Any]:
    if records.model is Charge and (archived := runs.filter(is_archived=True).first()):
        raise Conflict(f"The charges of {archived} are archived. Ask for later dates, or have staff restore them.")
    first_row = records.model.objects.filter(run=OuterRef("pk")).order_by("run_id", "id").values("id")[:1]
    starts = dict(runs.values_list("pk", Subquery(first_row)))
    return records.filter(run__in=list(starts), pk__gte=min(filter(None, starts.values()), default=0))


class _OfRunFilters(filters.FilterSet):
    run = IdFilter("pk", help_text="With this, the figures of a replaced run can be had too.")
    division = filters.ChoiceFilter(choices=DIVISION_CHOICES)
    as_of = AsOfFilter()
    date_from = filters.DateFilter("date", "gte")
    date_to = filters.DateFilter("date", "lte")
    member = filters.CharFilter()
    account = filters.CharFilter()

    def filter_queryset(self, records: QuerySet[Any]) -> QuerySet[Any]:
        """Dated runs and accounts are looked up first. Given a join, the database walks millions of rows by id."""
        asked = dict(self.form.cleaned_data)
        run = asked.pop("run")
        runs: Any = current() if run is None else self.filters["run"].filter(Run.objects.all(), run)
        is_dated = run is not None or any(asked[name] for name in ("as_of", "date_from", "date_to"))
        for name in ("division", "as_of", "date_from", "date_to"):
            runs = self.filters[name].filter(runs, asked.pop(name))
        records = _of_runs(records, runs) if is_dated else records.filter(Exists(runs.filter(pk=OuterRef("run"))))
        if member := asked.pop("member"):
            accounts = Account.objects.filter(member=member).values_list("pk", flat=True)
            records = records.filter(account__in=list(accounts))
        if participant := asked.get("participant"):
            related = Relationship.objects.filter(participant=participant).values_list("account", flat=True)
            records = records.filter(account__in=list(related))
        for name, value in asked.items():
            records = self.filters[name].filter(records, value)
        return records


class ChargeRecord(_OfRun):
    role = serializers.SerializerMethodField(help_text=ROLE_HELP)

    class Meta:
        model = Charge
        fields = ["id", "run", "division", "as_of", "member", "account", "participant", "component", "amount", "role"]

    def get_role(self, charge: Charge) -> str:
        return ROLES.get(charge.component, "")


class WorkingShape(TableShape):
    name = serializers.CharField()


class WorkingsShape(Shape):
    formula = serializers.ListField(
        child=serializers.CharField(), help_text="In words, with this run's numbers, and the result."
    )
    method = serializers.CharField(allow_blank=True)
    tables = WorkingShape(many=True)


class ChargeWithWorkings(ChargeRecord):
    workings = serializers.SerializerMethodField()

    class Meta(ChargeRecord.Meta):
        fields = [*ChargeRecord.Meta.fields, "workings"]

    @extend_schema_field(WorkingsShape)
    def get_workings(self, charge: Charge) -> dict[str, Any]:
        for_staff = self.context["view"].user.can(Power.VIEW)
        portfolio = Portfolio(charge.run, charge.account_id, charge.participant, for_staff)
        tables = []
        for working, frame in portfolio.tables(charge.component):
            units = {term.name: term.unit for term in working.columns}
            rows = [{name: as_json(row[name], units[name]) for name in units} for row in frame.iter_rows(named=True)]
            columns = [{"key": term.name, "label": term.label, "unit": term.unit.code} for term in working.columns]
            tables.append({"name": working.name, "title": working.title, "columns": columns, "rows": rows})
        return {
            "formula": portfolio.formula(charge.component),
            "method": portfolio.method(charge.component),
            "tables": tables,
        }


class ChargeFilters(_OfRunFilters):
    participant = filters.CharFilter()
    component = filters.ChoiceFilter(choices=list(LABELS.items()), method="of_component")

    def of_component(self, charges: QuerySet[Charge], _: str, component: str) -> QuerySet[Charge]:
        """An earlier release's floors have no rows, and are found from the credits that caused them."""
        wanted = Q(component=component)
        if component == TOTAL_FLOOR:
            wanted |= Q(component=ONLY_CREDIT, amount__lt=0)
        return charges.filter(wanted)


class Charges(Records):
    """One row for each component that is not zero, as in charges.csv. A single charge comes with its workings."""

    queryset = Charge.objects.select_related("account").prefetch_related("run")
    filterset_class = ChargeFilters
    readers = STAFF_AND_MEMBERS
    lookup_value_regex = r"-?[0-9]{1,18}"

    def get_queryset(self) -> QuerySet[Charge]:
        charges = super().get_queryset()
        return charges if getattr(self, "swagger_fake_view", False) else Audience(self.user).charges(charges)

    def paginate_queryset(self, queryset: Any) -> list[Any]:
        page = with_total_floors(super().paginate_queryset(queryset) or [])
        if component := self.request.query_params.get("component"):
            return [charge for charge in page if charge.component == component]
        return page

    def get_object(self) -> Charge:
        key = int(self.kwargs["pk"])
        charge = get_object_or_404(self.get_queryset(), pk=abs(key))
        if key > 0:
            return charge
        if floor := total_floor_after(charge):
            return floor
        raise Http404

    def get_serializer_class(self) -> type[Record]:
        return ChargeWithWorkings if self.action == "retrieve" else ChargeRecord


class RequirementRecord(_OfRun):
    name = serializers.CharField()
    shortfall = Money(allow_null=True)
    notes = serializers.SerializerMethodField(
        help_text="Says why it is provisional, and if the Excess Capital Premium was not tested."
    )
    provisional = serializers.SerializerMethodField(help_text="A suspect has arisen since its last sound cycle.")
    floor = Money(
        source="provisional.floor",
        allow_null=True,
        help_text="While it is provisional, its last sound cycle's requirement, with this cycle's waivers. "
        "The ledger requires at least that.",
    )
    is_current = serializers.BooleanField(help_text="False once its cycle has been rerun or voided.")

    class Meta:
        model = Requirement
        fields = (
            "id", "run", "division", "as_of", "member", "account", "name", "var_charge", "total", "requirement",
            "deposit", "shortfall", "notes", "provisional", "floor", "is_current",
        )  # fmt: skip

    def get_notes(self, requirement: Requirement) -> list[str]:
        notes = []
        if floor := floor_of(requirement):
            notes.append(floor.words)
        if requirement.account_id in untested_accounts(requirement.run):
            notes.append(WHY_NOT_TESTED)
        return notes

    def get_provisional(self, requirement: Requirement) -> bool:
        return floor_of(requirement) is not None


class Requirements(mixins.ListModelMixin, Endpoint):
    """Each account's requirement in each cycle, against its deposit."""

    queryset = with_floors(Requirement.objects.select_related("account").prefetch_related("run"))
    serializer_class = RequirementRecord
    filterset_class = _OfRunFilters
    readers = STAFF_AND_MEMBERS
    member = "account__member"
