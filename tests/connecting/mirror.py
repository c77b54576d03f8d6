"""Copies of everything, made from the feed alone by readers of each kind, and compared with what the API lists."""

from collections import defaultdict

from charges.calls.events.audiences import announce_calls_now_seen
from charges.calls.lifecycle.release import note_overdue
from margin_admin.changes.resources import RESOURCES
from margin_admin.clock import today
from parameters.events.schedules import announce_turns
from parameters.models import ScheduleVersion
from tests.margin_admin.changes.follower import Follower, identity


def listed(api, path, **query):
    """Nothing, if this reader may not ask."""
    answer = api.get(f"/api/v1/{path}/", query)
    assert answer.status_code in (200, 403), answer.content
    assert not answer.json().get("next")
    return answer.json().get("results", [])


def plain(path):
    return lambda reader: listed(reader.api, path, page_size=1000)


def payments(reader):
    """One that a credit has replaced is found only by its reference."""
    found = listed(reader.api, "payments", page_size=1000)
    for reference in set(RESOURCES["payment"].records.exclude(replaced_by=None).values_list("reference", flat=True)):
        found += listed(reader.api, "payments", reference=reference)
    return found


def requirements(reader):
    """Those that no longer stand are found only by their run."""
    found = listed(reader.api, "requirements", page_size=1000)
    for run in RESOURCES["run"].records.filter(kind="cycle", status__in=["replaced", "voided"]):
        found += listed(reader.api, "requirements", run=run.pk)
    return found


def schedules(api):
    lines = defaultdict(lambda: {"in_force": [], "announced": []})
    for version in listed(api, "schedules"):
        lines[version["division"], version["schedule"]]["in_force"].append(version)
    for day in sorted(set(ScheduleVersion.objects.filter(effective__gt=today()).values_list("effective", flat=True))):
        for version in listed(api, "schedules", date=day):
            if version["effective"] == str(day):
                lines[version["division"], version["schedule"]]["announced"].append(version)
    return [{"division": division, "schedule": name} | line for (division, name), line in lines.items()]


LISTS = {
    "run": plain("runs"),
    "requirement": requirements,
    "call": plain("calls"),
    "payment": payments,
    "collateral_request": plain("collateral-requests"),
    "movement": plain("movements"),
    "waiver": plain("waivers"),
    "notice": plain("notices"),
}


class Mirror:
    def __init__(self, desk, readers=("viewer", "treasury", "alder", "birch")):
        assert {*LISTS, "schedule", "published_schedule"} == set(RESOURCES), "Say here how a new resource is listed."
        self.readers = {name: Follower(desk, getattr(desk, name)) for name in readers}
        self.types = defaultdict(set)  # that each reader has had
        for name, reader in self.readers.items():
            reader.api.credentials()
            reader.api.force_authenticate(getattr(desk, name))  # a story may outlast a token
        self._schedules_as_of = None
        self._calls_shown = defaultdict(set)
        for name, reader in self.readers.items():
            reader.copy |= self._listed(name)

    def after_each(self, owner, *steps):
        """Compares after every call of these methods."""

        def compared(step):
            def do(*arguments, **named):
                done = step(*arguments, **named)
                self.compare()
                return done

            return do

        for name in steps:
            setattr(owner, name, compared(getattr(owner, name)))

    def compare(self):
        note_overdue()  # the tick's steps for what only the clock changes
        announce_calls_now_seen()
        announce_turns()
        for name, reader in self.readers.items():
            self.types[name].update(reader.types())
            copy, wanted = comparable(reader.copy), comparable(self._listed(name))
            self._calls_shown[name] |= {key for key in wanted if key[0] == "call"}
            for key in self._calls_shown[name] - wanted.keys():  # it was in review, and its money has gone again
                wanted[key] = self.readers["viewer"].copy[key]
            leaked = {key: copy[key] for key in copy.keys() - wanted.keys()}
            assert not leaked, f"The feed gave {name} what the API does not: {leaked}"
            for key in wanted:
                assert copy.get(key) == wanted[key], f"The feed did not keep {name}'s copy of {key} up to date"

    def _listed(self, name):
        records = [(kind, data) for kind, of in LISTS.items() for data in of(self.readers[name])]
        in_full, published = self._schedules()
        if name == "viewer":
            records += [("schedule", line) for line in in_full]
        if name != "treasury":
            records += [("published_schedule", line) for line in published]
        return {identity(kind, data): data for kind, data in records}

    def _schedules(self):
        """They are slow to list, so that is done again only on a new day or when their table has changed."""
        as_of = today(), list(ScheduleVersion.objects.values_list())
        if as_of != self._schedules_as_of:
            self._schedules_as_of = as_of
            self._lines = [schedules(self.readers[name].api) for name in ("viewer", "alder")]
        return self._lines


def comparable(records):
    found = {}
    for key, data in records.items():
        if data.get("timeliness") == "unpaid":
            found[key] = data | {"minutes_late": None}  # it grows with the clock
        elif not data.get("in_force") == data.get("announced") == []:  # a declaration with none left is not listed
            found[key] = data
    return found
