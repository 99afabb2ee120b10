"""A home user's evening, night, morning and weeks, on a phone."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from streamstage import wire
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.reader import Entry, NightRow
from streamstage.daemon.store.schema import outline_of
from streamstage.formats.hypnograms.files import read_hypnogram
from streamstage.stages import EPOCH_S, STAGES, UNSCORED
from tests.browser import is_sounding, layout_faults, look, press
from tests.daemon.nights.calls import command, ok
from tests.head import simulated_lead
from tests.helpers import cli, until
from tests.lab import outlet

NOTE = '<b>two</b> coffees, "late" ' + "z" * 90


def keep_night(journal, started, codes, **more):
    night = f"{started:%Y%m%d-%H%M}"
    same = {"bed": "bed-1", "night": night, "time": datetime.now(UTC), "model": "scorer"}
    same |= {"probabilities": None, "reason": None, "context_s": 30, "quality": {}}
    bodies = [
        wire.Final(
            **same,
            seq=at + 1,
            epoch=at,
            onset=at * EPOCH_S,
            stage=STAGES[code] if code >= 0 else None,
            revised=False,
        ).model_dump_json()
        for at, code in enumerate(codes)
    ]
    about = {"model": "scorer", "epochs": len(codes), "montage": "", "synthetic": False}
    about |= {"apnea_risk": None, **more}
    row = NightRow(night, "bed-1", started.timestamp(), True, about, "{}", outline_of(bodies))
    journal.queue([row], [Entry(night, n, body, None) for n, body in enumerate(bodies, 1)])
    journal.write()


def evening(days_ago, minute=0):
    return datetime.now().replace(hour=22, minute=minute, second=0) - timedelta(days=days_ago)


def keep_past_nights(folder, hypnograms):
    """Scored nights as the journal holds them, one an evening with a gap; gives their sleep."""
    sleep_min = []
    with closing(Journal(folder)) as journal:
        for number, path in reversed(list(enumerate(hypnograms))):
            codes = read_hypnogram(path).stages().tolist()
            keep_night(journal, evening(2 + number + (number > 2), number * 23 % 60), codes)
            sleep_min.append(sum(code > 0 for code in codes) / 2)
    return sleep_min


def figure(page, name):
    return page.locator(".headline div", has=page.get_by_text(name, exact=True)).locator("dd")


def spoken(minutes):
    return f"{int(minutes // 60)} h {minutes % 60:g} min"


def test_an_evening_a_night_a_morning_and_the_weeks(lab, page, replay, shared, ucd):
    scored = sorted((shared / "nights/sleep-edf").glob("ST*.csv"))[:9]
    past_sleep_min = keep_past_nights(lab.folder / "data0", scored)
    daemon = lab.daemon(config={"record": "edf", "stall_s": 300})
    page.goto(f"http://{daemon.http}/")

    # Evening: the only bed opens by itself, and setting the alarm arms the sound.
    expect(page.locator("main")).to_contain_text("The next night starts when")
    expect(page.get_by_text("LSL outlet")).to_be_hidden()
    expect(page.locator("#sound")).to_have_text("Sound off: tap to arm")
    press(page, "Set alarm")
    wake_by = f"{datetime.now() + timedelta(hours=5):%H:%M}"
    page.get_by_label("Wake me by").fill(wake_by)
    look(page, "alarm")
    press(page.locator("dialog"), "Set alarm")
    expect(page.locator(".time")).to_have_text(wake_by)
    expect(page.locator("#sound")).to_have_text("Sound armed")
    assert not is_sounding(page)

    # The replay's clock reaches the alarm, which sounds until it is answered.
    headband = replay(daemon, ucd, "headband", speed=4000)
    alarm = page.locator(".banner.wake")
    expect(alarm).to_contain_text("Time to wake")
    assert is_sounding(page)
    expect(page.locator("canvas.trace")).to_have_attribute(
        "aria-label", "EEG, 10 s, scale: no unit"
    )
    assert "µV" not in page.locator("main").inner_text()
    look(page, "ringing")
    page.click("#sound")
    assert not is_sounding(page)
    page.click("#sound")
    until(lambda: is_sounding(page))
    press(alarm, "Snooze 9 min")
    expect(page.locator("main")).to_contain_text("Snoozed until")
    assert not is_sounding(page)
    press(page, "Stop alarm")
    expect(page.locator("[data-alarm]")).to_contain_text(f"by {wake_by} in any case")
    assert [bool(ack["snoozed_until"]) for ack in daemon.heard.wait("ack", 2)] == [True, False]

    # Morning.
    press(page, "Add note")
    page.get_by_label("What happened?").fill(NOTE)
    press(page, "Save note")
    press(page, "End night")
    press(page.locator("dialog"), "End night")
    expect(page.locator("main h1").first).to_have_text("Last night")
    headband.close()
    night = daemon.json(f"/api/nights/{daemon.json('/api/nights')['nights'][0]['night']}")
    sleep_min = night["statistics"]["total_sleep_min"]
    assert night["epochs"] == 822 and 220 < sleep_min < 290  # its scorer found 247
    expect(figure(page, "Asleep")).to_have_text(spoken(sleep_min))
    expect(figure(page, "In bed")).to_have_text("6 h 51 min")
    expect(page.locator(".stage-row").nth(2)).to_contain_text("Deep sleep")
    expect(page.locator("[data-mark]")).to_contain_text(NOTE)
    assert page.locator("canvas.hypnogram").evaluate("chart => chart.offsetTop") < 400

    # Lights off, marked afterwards, moves the figures; removing the mark moves them back.
    started = datetime.fromisoformat(night["started"]).astimezone()
    lights_off = (started + timedelta(hours=1)).replace(second=0, microsecond=0)
    press(page, "Add a mark")
    page.get_by_label("Time").fill(f"{lights_off:%H:%M}")
    press(page, "Save mark")
    left_min = 411 - round((lights_off - started).total_seconds() / EPOCH_S) / 2
    expect(figure(page, "In bed")).to_have_text(spoken(left_min))
    look(page, "morning")
    press(page.locator("[data-mark]", has_text="Lights off"), "Remove this mark")
    press(page.locator("dialog"), "Remove")
    expect(figure(page, "In bed")).to_have_text("6 h 51 min")

    # The weeks.
    page.click("text=Trends")
    expect(page.locator("tbody tr")).to_have_count(10)
    mean_min = int((sum(past_sleep_min) + sleep_min) / 10 + 0.5)
    expect(figure(page, "Asleep")).to_have_text(spoken(mean_min))
    look(page, "trends")
    press(page, "1 week")
    assert page.locator("tbody tr").count() in (5, 6)  # by whether it is past noon
    page.click("text=Past nights")
    expect(page.locator("main .card")).to_have_count(10)
    look(page, "nights")

    # Deleting asks first, and takes the recording too.
    page.locator("main h1 a").first.click()
    press(page, "Delete night")
    press(page, "Cancel")
    look(page, "night")
    assert list((daemon.data_dir / "recordings").iterdir())
    press(page, "Delete night")
    press(page, "Delete for good")
    expect(page.locator("main .card h1 a")).to_have_count(9)
    assert not list((daemon.data_dir / "recordings").iterdir())


def test_a_lead_that_came_off_does_not_pass_for_a_short_night(lab, page, shared, capsys):
    codes = read_hypnogram(min((shared / "nights/sleep-edf").glob("ST*.csv"))).stages().tolist()
    with closing(Journal(lab.folder / "data0")) as journal:
        keep_night(journal, evening(4), codes)
        keep_night(journal, evening(3), codes[:300] + [UNSCORED] * 50 + codes[350:])
        keep_night(journal, start := evening(2), codes[:300])
        keep_night(journal, start + timedelta(seconds=480 * EPOCH_S), codes[480:])
    daemon = lab.daemon()
    gap = "had no usable signal, so there may have been more sleep"
    split = "Another night lies 1 h 30 min {} this one"
    warnings = page.locator("main .warning")

    page.goto(f"http://{daemon.http}/")
    expect(warnings).to_contain_text([split.format("before")])
    look(page, "morning-split")
    page.click("text=Past nights")
    expect(page.locator("main .card")).to_have_count(4)
    expect(warnings).to_have_count(3)
    expect(warnings).to_contain_text([*map(split.format, ("before", "after")), f"25 min {gap}"])
    look(page, "nights-gap")
    page.click("text=Trends")
    expect(warnings).to_contain_text(
        [f"25 min in all {gap}", "between them", "partial?", "partial?", "25 min unscored"]
    )
    look(page, "trends-gap")

    command("nights", "list", "--data-dir", daemon.data_dir)
    said = capsys.readouterr().err.splitlines()
    wanted = [f"25 min {gap}", "1 h 30 min after this one", "1 h 30 min before this one"]
    assert all(part in line for part, line in zip(wanted, said, strict=True))
    whole, holed, _, second_half = daemon.json("/api/trends")["nights"]
    for night, flags in ((whole, []), (holed, ["more sleep"]), (second_half, ["30 min before"])):
        page.goto(f"http://{daemon.http}/api/nights/{night['night']}/report.html")
        expect(page.locator(".flag")).to_contain_text(flags)
        expect(page.locator(".flag")).to_have_count(len(flags))
    assert not layout_faults(page)


def test_weeks_of_nights_show_which_rest_on_the_chin(lab, page, shared):
    codes = read_hypnogram(min((shared / "nights/sleep-edf").glob("ST*.csv"))).stages().tolist()
    with closing(Journal(lab.folder / "data0")) as journal:
        keep_night(journal, evening(4), codes)
        keep_night(journal, evening(3), codes, emg_alone_min=1.5)
        keep_night(journal, evening(2), codes, emg_alone_min=130)
    page.goto(f"http://{lab.daemon().http}/")
    said, warnings = "stages of 2 h 10 min rest on the EMG alone", page.locator("main .warning")
    page.click("text=Past nights")
    expect(page.locator("main .card")).to_have_count(3)
    expect(warnings).to_have_text([f"The {said}, and are often wrong."])
    look(page, "nights-emg")
    page.click("text=Trends")
    expect(warnings).to_contain_text([f"In 1 night, the {said}", "2 h 10 min from EMG"])
    look(page, "trends-emg")


def test_a_night_of_which_the_model_is_unsure_says_so_on_every_page(lab, page, unsure_model):
    daemon = lab.daemon("--model", unsure_model)
    lab.device(
        outlet(simulated_lead([0] * 20 + [2] * 120 + [3] * 60)[None], labels=("C4-M1",), speed=1500)
    )
    daemon.heard.wait("alert", rule="unsure_stages", state="raised")
    daemon.heard.wait("stage.provisional", 200)
    page.goto(f"http://{daemon.http}/")
    warnings = page.locator("main .warning", has_text="unsure")
    expect(warnings).to_contain_text(["The model was unsure for", "unsure of the last hour"])
    look(page, "bed-unsure")
    page.click("text=Past nights")
    expect(warnings).to_contain_text(["The model was unsure for 1 h"])
    look(page, "nights-unsure")
    page.click("text=Trends")
    expect(warnings).to_contain_text([" unsure"])  # a running night is in no mean
    ok(daemon, "POST", "/api/beds/bed-1/end", {})
    expect(warnings).to_contain_text(["In 1 night, the model was unsure for 1 h", " unsure"])
    look(page, "trends-unsure")
    assert (
        "the model was unsure for 1" in cli("nights", "list", "--data-dir", daemon.data_dir).stderr
    )
