from tests.charges.engine.sample import FRI, MON, THU, TUE, WED


def test_it_falls_on_requirements_due_from_two_business_days_before_to_its_day(gsd):
    gsd.state("volatility_event", f"effective = {MON}", f"day = {FRI}", "rate = 0.1")
    for when in (MON, f"{TUE} 12:00", TUE, THU, f"{FRI} 12:00", FRI):
        gsd.at_var("A", 1000, when)
    assert gsd.run().series("volatility_event", "A") == [0, 0, 100, 100, 100, 0]


def test_overlapping_events_charge_the_highest_rate(mbsd):
    for day, rate in {TUE: 0.1, WED: 0.3, THU: 0.2}.items():
        mbsd.state("volatility_event", f"effective = {MON}", f"day = {day}", f"rate = {rate}")
    mbsd.at_var("A", 1000)
    assert mbsd.run().of("volatility_event") == {"A": 300}
