def test_a_long_in_the_familys_own_paper_is_charged_instead_of_its_volatility(nscc):
    for member in ("ISSUER", "SISTER", "SHORT", "NOTES"):
        nscc.member(member, family="F")
    nscc.security("OWN", type="equity", issuer="ISSUER")
    nscc.security("ETN", type="etn", issuer="ISSUER", illiquid="yes")
    nscc.security("LONE", type="equity", issuer="ALONE")
    held = {"ISSUER": "OWN", "SISTER": "OWN", "SHORT": "OWN", "NOTES": "ETN", "ALONE": "LONE", "STRANGER": "LONE"}
    for name, security in held.items():
        nscc.hold(name, security, -10 if name == "SHORT" else 10)
        nscc.var(name, 0)
    results = nscc.run()
    assert results.of("family_issued") == {"ISSUER": 1000, "SISTER": 1000, "NOTES": 800, "ALONE": 1000}
    assert results.of("gap_risk") == {"SHORT": 100, "STRANGER": 100}
    assert results.of("haircut") == {}
