def held(nscc):
    for name, quantity in {"corporate": 1_000_000, "municipal": -2_000_000, "uit": 5000}.items():
        nscc.security(name.upper(), type=name)
        nscc.hold("A", name.upper(), quantity)


def test_bonds_and_units_take_a_haircut_by_type_and_nothing_else(nscc):
    nscc.parameters = "edition = 2027\n"
    held(nscc)
    results = nscc.run()
    # 6% of $1m, 5% of $2m and 8% of $500,000.
    assert results.of("haircut") == {"A": 200_000} and results.of("var_charge") == {}


def test_edition_2026_does_not_clear_them(nscc):
    held(nscc)
    assert "NSCC has no haircut for the type corporate" in nscc.refusal()


def test_a_haircut_by_type_is_at_least_two_percent(nscc):
    nscc.parameters = "edition = 2027\n[nscc.var]\nuit_haircut = 0.0199"
    held(nscc)
    assert "at least 2%" in nscc.refusal()
    nscc.parameters = nscc.parameters.replace("0.0199", "0.02")
    assert nscc.run().of("haircut") == {"A": 170_000}
