"""A reading made by an earlier try is used only while it still holds."""

import json

import pytest

from charges.desk.deliveries.examining import Intake
from charges.feeds.sources import Source
from margin_admin.clock import today
from margin_admin.errors import Refusal
from parameters import versions
from parameters.schedules.rules.liquidity import AssetGroups

MEMBERS = Source("members.csv", b"member,name,kind\nALDER,Sample Dealer Alder,direct")
PARAMETERS = Source("parameters.toml", b"[gsd.minimum]\namount = 2_000_000")


@pytest.fixture
def reading(desk):
    return Intake.of([MEMBERS, PARAMETERS])


def test_files_are_not_read_twice(desk, reading):
    assert Intake.of(reading.sources, reading).examined.checked.reference is reading.examined.checked.reference


def test_they_are_read_again_once_the_reference_data_has_changed(desk, reading):
    desk.deliver(members="member,name,kind\nBIRCH,Sample Dealer Birch,direct")
    members = Intake.of(reading.sources, reading).examined.checked.reference.members
    assert set(members["member"]) == {"ALDER", "BIRCH"}


def test_they_are_read_again_once_an_edition_has_been_chosen(desk, reading):
    desk.deliver("edition = 2027")
    wanted = Intake.of(reading.sources, reading).examined.checked.parameters
    assert wanted.versions == Intake.of(reading.sources).examined.checked.parameters.versions
    assert wanted.versions != reading.examined.checked.parameters.versions


def test_they_are_read_again_once_the_parameters_that_name_their_factors_have_changed(desk):
    stored = versions.timeline().on("GSD", today())[AssetGroups]
    renamed, *others = stored.model_dump(mode="json", exclude_none=True)["groups"]

    def call_it(code):
        lines = []
        for group in (renamed | {"code": code}, *others):
            lines += ["[[gsd.asset_groups.groups]]", *(f"{key} = {json.dumps(value)}" for key, value in group.items())]
        desk.deliver("\n".join(lines))

    call_it("OLD")
    sources = [Source("scenarios.csv", b"scenario,factor,bps\nUp,OLD,50")]
    earlier = Intake.of(sources)
    assert Intake.of(sources, earlier).examined.checked is earlier.examined.checked
    call_it("NEW")
    with pytest.raises(Refusal, match="'OLD' is not a factor"):
        Intake.of(sources, earlier)
