"""Which runs a book calls for, and what each one sees."""

from tests.books import replay_of
from tests.charges.engine.sample import MON, NOON, TUE, WED


def test_only_gsd_has_a_noon_cycle_and_nscc_has_no_checks_under_edition_2026(gsd, mbsd, nscc):
    kinds = {}
    for book in (gsd, mbsd, nscc):
        for when in (f"{MON} 10:00", MON, NOON):
            book.at_var("A", 0, when)
        book.security("UNHELD")
        for when in (TUE, f"{WED} 12:00"):
            book.price("UNHELD", 100, when)
        replay = replay_of(book.write())
        kinds[book.division] = [(str(when), kind) for when, kind in replay.book.runs(book.division, replay.timeline)]
    assert kinds == {
        "GSD": [(MON, "cycle"), (NOON, "cycle"), (f"{WED} 12:00", "check")],
        "MBSD": [(MON, "cycle"), (NOON, "check"), (f"{WED} 12:00", "check")],
        "NSCC": [(MON, "cycle")],
    }


def test_positions_and_repos_are_replaced_whole_and_apart(gsd):
    gsd.curve([0] * 252)
    gsd.hold("A", "POOL", 1e6)
    gsd.repo("A", 3_600_000, 10)
    gsd.hold("B", "POOL", 1e6, TUE)
    gsd.repo("A", 0, 10, on=WED)
    results = gsd.run()
    assert results.series("var_charge", "A") == [5_000 + 280, 252, 0]
    assert results.series("var_charge", "B") == [0, 5_000, 5_000]


def test_an_empty_snapshot_still_gives_each_account_a_requirement(gsd, mbsd, nscc):
    for book in (gsd, mbsd, nscc):
        for when in (MON, f"{TUE} 10:00", TUE):
            book.hold("A", "POOL", 0, when)
        results = book.run()
        assert results.charges == {}
        assert list(results.requirements) == [(MON, "A"), (TUE, "A")]


def test_only_an_unsegregated_agent_account_nets_its_participants(gsd):
    gsd.account("NETTED", type="agent_omnibus")
    gsd.account("APART", type="agent_omnibus", segregated="yes")
    for first, second in (("NETTED/C1", "NETTED/C2"), ("APART/C1", "APART/C2"), ("SPONSOR/F1", "SPONSOR/F2")):
        gsd.repo(first, 3_600_000, 10)
        gsd.repo(second, -3_600_000, 10)
    assert gsd.run().of("var_charge") == dict.fromkeys(["APART/C1", "APART/C2", "SPONSOR/F1", "SPONSOR/F2"], 280)


def test_a_run_takes_the_parameters_of_its_own_date(gsd):
    gsd.state("repo", f"effective = {TUE}", 'method = "net"')
    for day in (MON, TUE):
        gsd.repo("A", 3_600_000, 10, on=day)
    assert gsd.run().series("var_charge", "A") == [280, 250]
