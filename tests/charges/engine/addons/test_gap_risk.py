from tests.charges.engine.sample import MON, TUE


def holds(book, account, **dollars):
    book.var(account, 0)
    for security, value in dollars.items():
        book.hold(account, security, value / 100)


def fund(book, name, on=MON, category="", diversified="yes", **weights):
    book.security(name, type="etf", category=category, diversified=diversified)
    for security, weight in weights.items():
        book.add("baskets", date=on, etf=name, security=security, weight=weight)


def test_the_two_largest_must_be_more_than_the_threshold(nscc):
    rest = {f"S{n}": 100_000 for n in range(7)}
    holds(nscc, "AT", X=-200_000, Y=100_000, **rest)
    holds(nscc, "OVER", X=-200_100, Y=100_000, **rest)
    holds(nscc, "ALONE", X=1_000)
    assert nscc.run().of("gap_risk") == {"OVER": 25_010, "ALONE": 100}


def test_funds_open_until_none_is_left_and_net_against_shares(nscc):
    fund(nscc, "INDEX", X=0.6, UNLISTED=0.3)  # left short of a whole
    fund(nscc, "OUTER", INDEX=0.5, Y=0.5)
    nscc.security("BEAR", type="etf", maps_to="INDEX", leverage=-3)
    fund(nscc, "BEAR", Y=1)  # the mapping comes first
    holds(nscc, "NESTED", OUTER=1_000)
    holds(nscc, "NETTED", INDEX=1_000, X=-600)
    holds(nscc, "INVERSE", BEAR=1_000, X=1_000)
    assert nscc.run().of("gap_risk") == {"NESTED": 50 + 15, "NETTED": 30, "INVERSE": 90 + 40}


def test_bond_and_crypto_funds_stay_closed_and_diversified_ones_leave_the_base(nscc):
    fund(nscc, "BONDS", category="etp_fixed_income", X=1)
    fund(nscc, "COINS", category="etp_crypto", diversified="", X=0.5, Y=0.5)
    fund(nscc, "BROAD")
    holds(nscc, "BONDS", BONDS=1_000)
    holds(nscc, "COINS", COINS=1_000)
    holds(nscc, "DILUTED", BROAD=1e6, X=1_000)
    assert nscc.run().of("gap_risk") == {"COINS": 100, "DILUTED": 100}


def test_the_basket_is_the_latest_up_to_the_runs_date(nscc):
    fund(nscc, "INDEX", "2026-02-26", X=1)
    fund(nscc, "INDEX", "2026-02-27", Y=0.5, Z=0.5)
    fund(nscc, "INDEX", TUE, X=1)
    holds(nscc, "A", INDEX=1_000)
    assert nscc.run().of("gap_risk") == {"A": 75}


def test_the_former_method_opens_nothing_and_counts_everything_in_the_base(nscc):
    nscc.state("gap_risk", 'method = "direct"')
    fund(nscc, "INDEX", X=1)
    holds(nscc, "AT", INDEX=700, X=300)
    holds(nscc, "OVER", INDEX=600, X=300)
    assert nscc.run().of("gap_risk") == {"OVER": 30}


def test_a_circle_refuses_the_run_once_it_is_held(nscc):
    fund(nscc, "HEN", EGG=0.5, X=0.5)
    nscc.security("EGG", type="etn", maps_to="HEN")
    holds(nscc, "A", X=1_000)
    assert nscc.run().of("gap_risk") == {"A": 100}
    holds(nscc, "B", HEN=1_000)
    assert "circle: EGG, HEN." in nscc.refusal()
