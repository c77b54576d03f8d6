import pytest


@pytest.mark.parametrize(
    "charges",
    [
        {"2026-02-11": 0, "2026-02-12": 150, "2026-02-13 12:00": 150, "2026-02-13": 0},
        {"2025-11-25 12:00": 0, "2025-11-25": 150, "2025-11-26 12:00": 150, "2025-11-26": 0},
        {"2026-03-05": 0, "2026-03-06 12:00": 0},
    ],
    ids=["a Monday holiday", "a Thursday holiday", "a plain weekend"],
)
def test_it_falls_on_requirements_due_the_business_day_before(gsd, charges):
    for when in charges:
        gsd.at_var("A", 1000, when)
    assert gsd.run().series("holiday", "A") == list(charges.values())
