"""A reading made earlier, or in another process, is used only while it still holds."""

import pytest

from charges.desk.deliveries import Intake
from charges.feeds._first_reading import Reading
from charges.feeds.checking import check
from charges.feeds.sources import Source

MEMBERS = Source("members.csv", b"member,name,kind\nALDER,Sample Dealer Alder,direct")
PARAMETERS = Source("parameters.toml", b"[gsd.minimum]\namount = 2_000_000")


@pytest.fixture
def reading():
    return Reading([MEMBERS, PARAMETERS], check([MEMBERS, PARAMETERS]))


def test_files_are_not_read_twice(desk, reading):
    assert Intake.of(reading.sources, reading).examined.checked.reference is reading.checked.reference


def test_they_are_read_again_once_the_reference_data_has_changed(desk, reading):
    desk.deliver(members="member,name,kind\nBIRCH,Sample Dealer Birch,direct")
    members = Intake.of(reading.sources, reading).examined.checked.reference.members
    assert set(members["member"]) == {"ALDER", "BIRCH"}


def test_they_are_read_again_once_an_edition_has_been_chosen(desk, reading):
    desk.deliver("edition = 2027")
    wanted = Intake.of(reading.sources, reading).examined.checked.parameters
    assert wanted.versions == Intake.of(reading.sources).examined.checked.parameters.versions
    assert wanted.versions != reading.checked.parameters.versions
