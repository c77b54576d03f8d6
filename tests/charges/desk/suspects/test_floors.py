"""A fall needs evidence. ALDER-D requires $40m at Monday's close and holds $45m, and then its VaR falls to $3m."""

import pytest
from django.core import mail

from charges.calls import corrections
from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from charges.desk import upgrade
from charges.desk.deliveries import withdrawal
from charges.desk.suspects import settling
from charges.feeds.models import Delivery
from charges.runs.models import Provisional, Suspect, current
from charges.runs.suspects import unsettled
from margin_admin.cli import main
from margin_admin.clock import AsOf
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.pages.links import staff_url, url_of
from tests.books import write_book
from tests.charges.calls.pledged import ask
from tests.charges.desk.layouts.files import approved
from tests.desk import REFERENCE, cycle, text_of

M = 1_000_000
MON, NOON, TUE, WED = "2026-03-02", "2026-03-03 12:00", "2026-03-03", "2026-03-04"
WHY = (
    "Provisional, because input to 2026-03-03 12:00 is suspect. Until that is settled, at least $40,000,000.00 is "
    "required: the figure of the last sound cycle, 2026-03-02 close."
)


def run_cycle(desk, as_of, **book):
    desk.at(as_of if " " in as_of else f"{as_of} 18:00")
    desk.deliver(**cycle(as_of, **book))
    desk.run()


def var_of(as_of, amount):
    return f"as_of,account,var\n{as_of},ALDER-D,{amount}"


def now(account="ALDER-D"):
    (standing,) = standings([account])
    return standing.required, standing.is_provisional


def calls():
    return [(call.status, call.owed) for call in Call.objects.order_by("id")]


def confirm_all(desk):
    for suspect in unsettled().order_by("id"):
        if asked := settling.confirm(desk.analyst, suspect, "The model agrees."):
            approvals.approve(desk.approver, asked)


@pytest.fixture
def sound(desk):
    desk.open_book(deposit=45 * M, **cycle(MON, var=40 * M))
    return desk


@pytest.fixture
def fallen(sound):
    run_cycle(sound, NOON, var=3 * M)
    return sound


@pytest.fixture
def called_on_the_floor(fallen):
    """It takes out $15m, which leaves it $10m short of the floor."""
    fallen.at("2026-03-03 12:30")
    fallen.deliver(deposits=f"as_of,account,amount\n2026-03-03 12:30,ALDER-D,{30 * M}")
    fallen.wait(30)
    assert calls() == [("notified", 10 * M)]
    return fallen


def test_required_now_stays_at_the_last_sound_cycles_and_the_run_keeps_its_figure(fallen, verdict):
    (standing,) = standings(["ALDER-D"])
    assert [line.amount for line in standing.required_lines] == [3 * M, 37 * M]
    assert (standing.excess, standing.floor.words) == (5 * M, WHY)
    assert current().first().requirements.get(account="ALDER-D").requirement == 3 * M
    assert now("BIRCH-S") == (M, False)
    assert verdict()[0] == 0


def test_an_ordinary_fall_is_taken_at_once(sound):
    run_cycle(sound, NOON, var=20 * M)
    assert now() == (20 * M, False)


def test_a_suspect_rise_is_provisional_and_stands(sound):
    run_cycle(sound, NOON, var=400 * M)
    assert now() == (760 * M, True)  # with the differential on its rise


def test_the_floor_lasts_while_the_value_is_repeated_and_goes_when_it_is_not(fallen):
    run_cycle(fallen, TUE, var=3_100_000)
    run_cycle(fallen, WED, var=2_900_000)
    assert now() == (40 * M, True)
    run_cycle(fallen, "2026-03-05", var=35 * M)
    for suspect in unsettled().filter(as_of=AsOf.parse("2026-03-05")):  # the way back is itself a large move
        settling.confirm(fallen.analyst, suspect, "It is back to normal.")
    assert unsettled().exists() and now() == (current().first().requirements.get(account="ALDER-D").requirement, False)


def test_a_slip_at_a_check_that_the_close_repeats_sets_a_floor(sound):
    sound.at("2026-03-03 10:00")
    sound.deliver(positions=cycle("2026-03-03 10:00", par=-100 * M)["positions"])
    run_cycle(sound, NOON, par=-100 * M, var=20 * M)
    assert (Suspect.objects.get().test, now()) == ("slip", (40 * M, True))


def test_intraday_charges_go_on_top_of_the_floor(fallen):
    fallen.move("2026-03-03 13:00", 98)
    assert now() == (42 * M, True)


def test_confirming_lifts_it_at_once_but_only_when_every_suspect_is_settled(sound):
    run_cycle(sound, NOON, var=3 * M, par=-100 * M)
    first, second = unsettled()
    approvals.approve(sound.approver, settling.confirm(sound.analyst, first, "The model agrees."))
    asked = settling.confirm(sound.analyst, second, "The member agrees.")
    assert now() == (40 * M, True)
    approvals.approve(sound.approver, asked)
    assert now() == (3 * M, False) and standings(["ALDER-D"])[0].excess == 42 * M


def test_the_confirmation_cancels_a_call_that_only_the_floor_had_raised(called_on_the_floor):
    confirm_all(called_on_the_floor)
    assert calls() == [("cancelled", 0)] and not Call.objects.get().paid


@pytest.mark.parametrize(("held", "status"), [(10 * M, "pending"), (10 * M + 1, "approved")])
def test_a_confirmation_that_cancels_50m_needs_a_senior_approver(desk, held, status):
    desk.open_book(deposit=held, **cycle(MON, var=60 * M))
    run_cycle(desk, NOON, var=3 * M)
    confirm_all(desk)
    # The first of the two lifts no floor, since the other still holds it.
    assert list(Proposal.objects.order_by("id").values_list("status", flat=True)) == ["approved", status]


def test_a_correction_lifts_it_with_the_rerun_and_never_before(fallen):
    fallen.deliver(var=var_of(NOON, 30 * M))
    assert Suspect.objects.get(feed="var").status == "corrected"
    assert now() == (40 * M, True)
    fallen.work()
    assert now() == (30 * M, False)


def test_a_correction_of_the_sound_cycle_moves_the_floor_with_no_one_asking(fallen):
    run_cycle(fallen, TUE, var=3 * M)
    fallen.deliver(var=var_of(MON, 36 * M))
    fallen.work()
    assert now() == (36 * M, True)


def test_a_suspect_rerun_is_held_at_the_same_cycles_earlier_figure(sound):
    run_cycle(sound, NOON, var=35 * M)
    sound.deliver(var=var_of(NOON, 3 * M))
    sound.work()
    assert now() == (35 * M, True)
    assert standings(["ALDER-D"])[0].floor.words.endswith("that cycle's figure before its input was changed.")


def test_a_suspect_that_later_input_finds_in_the_last_cycle_sets_a_floor(sound):
    run_cycle(sound, NOON, var=20 * M)
    sound.at("2026-03-03 12:10")
    sound.deliver(positions=cycle("2026-03-03 12:10")["positions"].replace("000,100", "000,140"))
    assert (Suspect.objects.get().feed, current(kind="cycle").first().rerun_because) == ("prices", "")
    assert now() == (40 * M, True)


def test_an_account_with_no_sound_cycle_is_provisional_with_no_floor(desk):
    desk.open_book(
        repos="as_of,account,collateral,start_amount,end_date\n2026-02-26 15:00,ALDER-D,generic,5,2026-04-01"
    )
    assert now()[1] and "There is no earlier sound cycle" in standings(["ALDER-D"])[0].floor.words


def test_withdrawing_the_suspect_cycle_leaves_the_sound_one(fallen):
    approvals.approve(fallen.approver, withdrawal.request(fallen.analyst, Delivery.objects.first(), "Wrong."))
    fallen.work()
    assert now() == (40 * M, False)


def test_withdrawing_the_sound_cycle_moves_the_floor_to_the_one_before(sound):
    run_cycle(sound, NOON, var=35 * M)
    wrong = Delivery.objects.first()
    run_cycle(sound, TUE, var=3 * M)
    assert now() == (35 * M, True)
    approvals.approve(sound.approver, withdrawal.request(sound.analyst, wrong, "Wrong."))
    sound.work()
    assert now() == (40 * M, True)


def test_the_upgrade_sets_the_floors_of_suspects_that_were_open(fallen):
    run_cycle(fallen, TUE, var=3 * M)
    Provisional.objects.all().delete()
    assert now() == (3 * M, False)
    upgrade.finish()
    assert now() == (40 * M, True)


def test_a_suspect_balance_sets_no_floor(sound):
    sound.deliver(deposits=f"as_of,account,amount\n2026-03-02 17:30,ALDER-D,{45_000 * M}")
    run_cycle(sound, NOON, var=20 * M)
    assert unsettled().exists() and now() == (20 * M, False)


def test_a_call_that_the_floor_keeps_has_its_first_deadline(desk):
    desk.open_book(**cycle(MON, var=40 * M))
    due = desk.call.due_at
    run_cycle(desk, NOON, var=3 * M)
    assert calls() == [("notified", 30 * M)] and desk.call.due_at == due


def test_nothing_is_returned_until_the_fall_is_confirmed(fallen):
    with pytest.raises(Conflict):
        ask(fallen.analyst, CASH=-40 * M)
    confirm_all(fallen)
    assert ask(fallen.analyst, CASH=-40 * M).status == "pending"


def test_a_file_that_is_cut_short_lets_no_money_out(desk):
    desk.open_book(deposit=40 * M, var=cycle(MON)["var"].replace("432109", "40000000"))
    for day in (TUE, WED):
        desk.at(f"{day} 18:00")
        cut = {feed: rows if feed == "prices" else rows.rsplit("\n", 1)[0] for feed, rows in cycle(day).items()}
        desk.deliver(**cut)  # BIRCH-S was the last row
        desk.run()
        assert now("BIRCH-S") == (40 * M, True)


def test_calculate_says_what_a_desk_would_hold(tmp_path, capsys):
    cycles = [cycle(MON, var=40 * M), cycle(NOON, var=3 * M), cycle(TUE, var=3 * M)]
    feeds = {
        feed: "\n".join([cycles[0][feed], *(each[feed].partition("\n")[2] for each in cycles[1:])])
        for feed in cycles[0]
    }
    main(["calculate", str(write_book(tmp_path / "book", **REFERENCE, **feeds)), "--out", str(tmp_path / "out")])
    why = WHY.replace(NOON, f"{TUE} close")
    assert f"A desk would not let ALDER-D fall to $3,000,000.00. {why}" in " ".join(capsys.readouterr().err.split())


def test_the_api_says_that_it_is_provisional(fallen):
    api = fallen.api(fallen.alder)
    ledgers = {each["account"]: each for each in api.get("/api/v1/ledgers/").json()["results"]}
    assert [(each["provisional"], each["provisional_reason"]) for each in ledgers.values()] == [
        (True, WHY),
        (False, None),
    ]
    rows = api.get("/api/v1/requirements/?account=ALDER-D").json()["results"]
    assert sorted((row["provisional"], row["requirement"], row["floor"], row["notes"]) for row in rows) == [
        (False, "40000000.00", None, []),
        (True, "3000000.00", "40000000.00", [WHY]),
    ]


def test_a_member_reads_why_wherever_it_looks_but_never_the_suspect(called_on_the_floor):
    desk = called_on_the_floor
    browser = desk.browser(desk.alder)
    statement = f"/portal/statement/?date={TUE}"
    pages = ["/portal/", "/portal/ledger/?account=ALDER-D", f"/portal/calls/{desk.call.pk}/", statement]
    for page in (*pages, f"{statement}&export=csv"):
        seen = text_of(browser.get(page))
        assert WHY in seen and "fell" not in seen
    assert "Required at the end of the day $41,000,000.00" in text_of(browser.get(statement))
    assert any(WHY in " ".join(letter.body.split()) for letter in mail.outbox if "margin@alder.example" in letter.to)
    assert "rovisional" not in text_of(desk.browser(desk.birch).get("/portal/"))


def test_the_staff_see_it_with_its_suspects(fallen):
    browser = fallen.browser(fallen.viewer)
    seen = text_of(browser.get(staff_url("ledger", account="ALDER-D")))
    assert WHY in seen and "The VaR of ALDER-D fell 92.5%" in seen
    for page in ("/admin/", url_of(current().first()), url_of(unsettled().first())):
        assert "$3,000,000.00 2026-03-02 close $40,000,000.00 $37,000,000.00" in text_of(browser.get(page))
    assert "Held at $40,000,000.00" in text_of(browser.get("/admin/runs/requirement/?input=provisional"))


def test_a_member_learns_of_a_suspect_check_only_with_its_call(sound):
    sound.move("2026-03-03 09:15", 80)
    assert now() == (60 * M, True) and not standings(["ALDER-D"], for_member=True)[0].is_provisional
    sound.wait(30)
    assert standings(["ALDER-D"], for_member=True)[0].is_provisional


class TestPreviewOfACorrection:
    """ALDER-D holds $10m. It requires $40m on Monday, and its noon VaR is then corrected."""

    def taken_off(self, desk, var):
        """What the approver is shown to come off its calls, and what then does."""
        owed = sum(call.owed for call in Call.objects.all())
        delivery = approved(desk, var_of(NOON, var).encode(), name="var.csv")
        desk.work()
        shown = sum(corrections.lowered_by_reruns(rehearsals.latest(delivery.proposal).effects).values())
        return shown, owed - sum(call.owed for call in Call.objects.all())

    @pytest.fixture
    def called(self, desk):
        desk.open_book(**cycle(MON, var=40 * M))
        return desk

    def test_a_sound_correction_comes_off_whole(self, called):
        run_cycle(called, NOON, var=50 * M)
        required, _ = now()
        assert self.taken_off(called, 30 * M) == (required - 30 * M, required - 30 * M)

    def test_another_suspect_keeps_it_at_mondays_figure(self, called):
        run_cycle(called, NOON, var=50 * M, par=-100 * M)
        required, _ = now()
        shown, _ = self.taken_off(called, 30 * M)
        assert (shown, now()) == (required - 40 * M, (40 * M, True))
        confirm_all(called)
        assert sum(owed for _, owed in calls()) == 20 * M

    def test_one_that_is_itself_suspect_takes_nothing_off_until_it_is_confirmed(self, called):
        run_cycle(called, NOON, var=45 * M)
        assert self.taken_off(called, 3 * M) == (0, 0)
        confirm_all(called)
        assert not any(owed for _, owed in calls())

    def test_one_that_corrects_the_suspect_lifts_the_floor(self, called):
        run_cycle(called, NOON, var=3 * M)
        assert self.taken_off(called, 30 * M) == (10 * M, 10 * M)
