"""The worked case in a store, on the evening of its close."""

from charges.stress.models import standing_tests
from tests.charges.engine.stress.test_stress import RESOURCES


def open_case(desk, at="2026-03-24 18:00"):
    desk.deliver_book(RESOURCES, at)
    desk.run()
    return desk


def latest(division="GSD"):
    return standing_tests(run__division=division).first()
