"""Around the main journeys: at 3 a.m., on several screens, and across time zones."""

import re
import signal as signals
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
from playwright.sync_api import expect

from streamstage.daemon.store.journal import Journal
from streamstage.offline import simulator
from tests.browser import DESKTOP, is_sounding, look, press, tab
from tests.daemon.nights.calls import bed_of, command, ok, send
from tests.helpers import COMMAND, cli, refused, signal, until
from tests.lab import free_port, outlet
from tests.pages.test_home import evening, figure, keep_night

NIGHT = [0] * 20 + [2] * 200 + [0] * 10 + [3] * 200 + [0] * 10


def with_nights(lab, *nights, **options):
    with closing(Journal(lab.folder / "data0")) as journal:
        for started, codes in nights:
            keep_night(journal, started, codes)
    daemon = lab.daemon(**options)
    return daemon, [night["night"] for night in daemon.json("/api/trends")["nights"]]


def test_marks_take_no_sleep_silently_and_land_on_the_right_night(lab, page):
    started = (datetime.now() - timedelta(hours=9)).replace(second=17, microsecond=960_000)
    daemon, (night,) = with_nights(lab, (started, NIGHT))
    page.goto(f"http://{daemon.http}/")
    for kind, after_min in (("Lights off", 112), ("Lights on", 230), ("Lights off", 260)):
        typed = f"{started + timedelta(minutes=after_min):%H:%M}"
        page.wait_for_timeout(1000)
        press(page, "Add a mark")
        page.locator("select[name=mark]").select_option(label=kind)
        page.get_by_label("Time").fill(typed)
        press(page, "Save mark")
        if after_min < 260:
            expect(page.locator("[data-mark]", has_text=kind)).to_contain_text(typed)
    expect(page.locator("dialog")).to_contain_text("cannot go off after the night")
    assert "onset" not in page.locator("dialog").inner_text()
    press(page, "Cancel")
    expect(figure(page, "Asleep")).to_have_text("3 h 20 min")
    expect(figure(page, "In bed")).to_have_text(re.compile("3 h 49.5 min|3 h 50 min"))
    expect(page.locator("main")).to_contain_text("does not bound the time in bed")
    look(page, "marks")
    assert (
        ok(daemon, "POST", "/api/beds/bed-1/marks", {"mark": "note", "text": "a"})["night"] == night
    )
    press(page, "Add note")
    page.get_by_label("What happened?").fill("melatonin")
    page.get_by_label("It is about").select_option("coming")
    press(page, "Save note")
    expect(page.locator("#toast")).to_have_text("Note saved with the coming night.")
    assert daemon.heard.wait("mark", text="melatonin")[0]["night"] != night


def test_a_night_has_one_day_and_one_clock_in_any_zone_and_scraps_do_not_count(lab, browser):
    started = datetime(2026, 10, 24, 22, 30, tzinfo=UTC)  # in Berlin 00:30, and the clocks go back
    scrap = started + timedelta(seconds=30 * len(NIGHT))
    with closing(Journal(lab.folder / "data0")) as journal:
        keep_night(journal, started, NIGHT)
        keep_night(journal, scrap, [0] * 12 + [1] * 2)
    daemon = lab.daemon(command=["env", "TZ=Europe/Berlin", *COMMAND])
    with tab(browser, DESKTOP, timezone_id="Asia/Tokyo", locale="en-GB") as page:
        page.goto(f"http://{daemon.http}/")
        expect(page.locator("main")).to_contain_text(
            re.compile("Sat,? 24 Oct 2026, 00:30 to 03:10")
        )
        page.click("text=Trends")
        expect(page.locator("tbody tr").last).to_contain_text(
            re.compile("Sat,? 24 Oct.*00:30–03:10")
        )
        expect(page.locator("tbody tr").first).to_contain_text("too short")
        expect(figure(page, "Asleep")).to_have_text("3 h 20 min")
        expect(figure(page, "Efficiency")).to_have_text("91%")
        look(page, "scrap")
        page.goto(f"http://{daemon.http}/api/nights/{started:%Y%m%d-%H%M}/report.html")
        expect(page.locator("body")).to_contain_text(
            "Saturday 24 October 2026, in bed from 00:30 to 03:10"
        )


def test_a_dropout_wakes_nobody_and_its_end_is_logged_when_it_came(lab, page):
    daemon = lab.daemon(config={"stall_s": 1})
    page.goto(f"http://{daemon.http}/")
    page.click("#sound")
    first = lab.device(outlet(signal(3)[:, :9000], speed=1000))
    expect(page.locator(".banner.ringing")).to_contain_text("No signal")
    assert not is_sounding(page)
    page.get_by_label("Also sound for faults").check()
    until(lambda: is_sounding(page))
    assert page.evaluate("navigator.locks.query().then(({ held }) => held.length)") == 1
    first.kill()
    stamps = 1000 + (9000 + 128 * 20) / 128 + np.arange(128 * 60) / 128
    lab.device(outlet(signal(2), stamps=stamps, speed=1, chunk=32))
    expect(page.locator(".log")).to_contain_text("Signal: the signal is back")
    daemon.heard.wait("stage.provisional", 3)
    assert "battery" not in page.locator("main").inner_text() and not bed_of(daemon)["quality"]
    press(page, "Delete night")
    expect(page.locator("dialog")).to_contain_text("still running")


def test_the_alarm_survives_a_narrowing_a_double_tap_and_the_daemon(lab, page):
    daemon = lab.daemon()
    page.goto(f"http://{daemon.http}/")
    page.click("#sound")
    lab.device(outlet(signal(40), speed=5, chunk=64))
    window = {"start": -5, "end": 20}
    times = {key: f"{datetime.now() + timedelta(minutes=at):%H:%M}" for key, at in window.items()}
    ok(daemon, "PUT", "/api/beds/bed-1/alarm", times)
    expect(page.locator(".banner.wake")).to_contain_text("Time to wake: you are awake.")
    box = page.get_by_role("button", name="Snooze 9 min").bounding_box()
    page.mouse.click(x := box["x"] + 20, y := box["y"] + 20)
    expect(page.locator(".banner.wake")).to_be_hidden()
    page.evaluate("addEventListener('click', () => { window.reached = true; })")
    page.mouse.click(x, y)
    assert not page.evaluate("window.reached")
    press(page, "End night")
    expect(page.locator("dialog")).to_contain_text("The snoozed alarm still rings")
    press(page.locator("dialog"), "End night")
    until(lambda: not bed_of(daemon)["running"])
    assert bed_of(daemon)["alarms"][0]["snoozed_until"]
    later = f"{datetime.now() + timedelta(minutes=10):%H:%M}"
    (alarm,) = ok(daemon, "PUT", "/api/beds/bed-1/alarm", times | {"start": later})["alarms"]
    assert datetime.fromisoformat(alarm["next"]).timestamp() - time.time() < 21 * 60
    page.get_by_role("button", name="Lights off").dblclick()
    daemon.heard.wait("mark")
    soon = (datetime.now() + timedelta(seconds=6)).time().isoformat()
    ok(
        daemon,
        "PUT",
        "/api/beds/bed-1/alarm",
        {"start": f"{datetime.now() + timedelta(seconds=5):%H:%M:%S}", "end": soon},
    )
    expect(page.locator(".time")).to_have_text(soon[:5])
    expect(page.locator("main")).to_contain_text("This page will ring")
    daemon.stop(signals.SIGKILL)
    expect(page.locator("main")).to_contain_text("the smart alarm cannot ring")
    until(lambda: is_sounding(page))
    assert len(daemon.heard.of("mark")) == 1


def test_many_tabs_two_daemons_and_a_link_from_another_site(lab, browser):
    tokens = ["the-first-token-123", "the-second-token-123"]
    daemons = [lab.daemon(config={"security": {"http_token": token}}) for token in tokens]
    with browser.new_context() as context:
        tabs = [context.new_page() for _ in range(8)]
        for daemon, token, page in zip(daemons, tokens, tabs, strict=False):
            link = f'<a href="http://{daemon.http}/?token={token}">open</a>'
            page.goto(f"data:text/html,{link}")
            page.click("a")
            expect(page.locator("main h1")).to_have_text(["bed-1"])
        for page in tabs[1:]:
            page.goto(f"http://{daemons[0].http}/")
        for page in tabs:
            press(page, "Lights off")
            expect(page.locator("#toast")).to_have_text("Lights off marked.")
            expect(page.locator("#offline")).to_be_hidden()
        context.clear_cookies()
        expect(tabs[0].locator("#offline")).to_contain_text("signed out")


def test_changes_reach_other_screens_and_no_scorer_overwrites_another(lab, page):
    daemon, (old, new) = with_nights(lab, (evening(3), NIGHT), (evening(2), NIGHT))
    mark = ok(daemon, "POST", f"/api/nights/{new}/marks", {"mark": "note", "text": "snored"})
    page.goto(f"http://{daemon.http}/#/night/{new}")
    expect(page.locator("[data-mark]")).to_have_count(1)
    command("nights", "marks", new, "--remove", mark["id"], "--data-dir", daemon.data_dir)
    expect(page.locator("[data-mark]")).to_have_count(0)
    with page.expect_download() as download:
        page.click("text=CSV")
    assert download.value.suggested_filename == f"bed-1_{new}_stages.csv"
    page.goto(f"http://{daemon.http}/#/review/{new}/30")
    expect(page.locator(".now .stage")).to_have_text("N2")
    ok(daemon, "PUT", f"/api/nights/{new}/epochs/30", {"stage": "REM"})
    expect(page.locator(".now .stage")).to_have_text("REM")
    stale = send(daemon, "PUT", f"/api/nights/{new}/epochs/30", {"stage": "W", "replaces": "N2"})
    assert stale[0] == 409 and "changed to REM" in stale[1]
    page.keyboard.type("1230")
    until(lambda: daemon.json(f"/api/nights/{new}")["corrections"] == {"30": "W"})
    page.goto(f"http://{daemon.http}/#/nights")
    expect(page.locator("main .card")).to_have_count(2)
    ok(daemon, "DELETE", f"/api/nights/{old}")
    expect(page.locator("main .card")).to_have_count(1)


def test_an_electrode_alert_is_answered_from_the_beds_page(lab, page):
    daemon = lab.daemon(
        config={"beds": [{"name": n, "streams": [n]} for n in "ab"], "stall_s": 600}
    )
    samples = signal(4)
    samples[1] = 0
    lab.device(outlet(samples, name="a"))
    page.goto(f"http://{daemon.http}/")
    press(page.locator("main"), "Acknowledge")
    expect(page.locator("main .alert")).to_contain_text("Acknowledged")
    assert "#/bed" not in page.url
    look(page, "beds-answered")


def review(lab, path, port, *options):
    command = [*COMMAND, "review", path, "--http", f"127.0.0.1:{port}", "--no-events", *options]
    process = lab.spawn(*command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert b"Review:" in process.stdout.readline()
    return process


def test_a_review_keeps_its_file_its_options_and_its_corrections(lab, page, tmp_path):
    one, two, port = tmp_path / "one.edf", tmp_path / "two.edf", free_port()
    simulator.write_night(one, [0] * 4 + [1] * 4 + [2] * 4 + [4] * 4)
    simulator.write_night(two, [3] * 16, seed=1)
    first = review(lab, one, port, "--eog", simulator.LABELS[1])
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator("main h1")).to_have_text("one.edf")
    page.keyboard.press("3")
    expect(page.locator("main")).to_contain_text("1 epoch reviewed")
    first.kill()
    first.wait()
    page.keyboard.press("ArrowRight")
    page.keyboard.press("2")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("2")
    expect(page.locator("main")).to_contain_text("2 corrections not saved, for epochs 1, 2")
    look(page, "review-unsaved")
    review(lab, two, port)
    stale = {"X-Review": "of-the-first"}
    server = type("Server", (), {"http": f"127.0.0.1:{port}"})
    assert send(server, "PUT", "/api/nights/file/epochs/0", {"stage": "W"}, stale)[0] == 409
    expect(page.locator("main h1")).to_have_text("two.edf")
    page.keyboard.press("0")
    expect(page.locator("main")).to_contain_text("1 epoch reviewed")
    page.keyboard.press("Backspace")
    expect(page.locator("main")).to_contain_text("0 epochs reviewed")

    saved, report = tmp_path / "one.edf.review.csv", tmp_path / "one.html"
    cli("report", one, "--reference", saved, "-o", report, "--no-events")
    assert "EEG =" not in report.read_text() and "kappa 1.00" not in report.read_text()
    assert "holds someone's corrections" in refused("score", one, "-o", saved, "--force")
    manifest = tmp_path / "reviewed.csv"
    assert "two.edf is left out" in cli("nights", "manifest", tmp_path, "-o", manifest).stderr
    manifest.write_text(
        manifest.read_text().replace("subject\n", "subject,age\n").replace(",one\n", ",ann,31\n")
    )
    cli("nights", "manifest", tmp_path, "-o", manifest)
    assert manifest.read_text().endswith(",ann,31\n")

    mistyped = tmp_path / "two.edf.review.csv"
    mistyped.write_text(mistyped.read_text().replace(",N3,", ",N5,", 1))
    expect(page.locator("#problem")).to_contain_text("'N5' is not")


def test_the_chin_is_in_view_among_twenty_channels_and_no_date_is_made_up(
    lab, browser, shared, tmp_path
):
    edf = edfio.read_edf(shared / "nights/dreams/excerpt3.edf")
    edf.anonymize()
    edf.write(path := tmp_path / "psg.edf")
    review(lab, path, port := free_port())
    with tab(browser, DESKTOP) as page:
        page.goto(f"http://127.0.0.1:{port}/")
        chin = page.locator("canvas[aria-label^=EMG1]").bounding_box()
        assert chin["y"] + chin["height"] <= page.locator(".dock").bounding_box()["y"]
        look(page, "review-psg")
        page.goto(f"http://127.0.0.1:{port}/api/nights/file/report.html")
        assert "1985" not in page.inner_text("body")
