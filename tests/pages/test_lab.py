"""A technician's shift: two beds, a loose electrode, review, and a colleague who may only look."""

import csv
import io
import re

import edfio
import numpy as np
from playwright.sync_api import expect

from streamstage.formats.recordings.detect import open_recording
from tests.browser import DESKTOP, is_sounding, look, press, tab
from tests.helpers import until
from tests.lab import free_port

TOKEN, READ_TOKEN = "the-technicians-token", "a-token-that-only-reads"
LONG_NAME = "Room 12, east wing, by the window <b>2"
ELECTRODES = ("C4", "C3", "M1", "M2")
RATE_HZ, EPOCHS, LOOSE_FROM = 128, 60, 50


def write_real_montage(ucd, path):
    """Half an hour of real N2 on both sides, with a tone. Towards the end M1 comes loose."""
    night = np.concatenate([run.samples[0] for _, run in open_recording(ucd).runs({0: [0]})])
    size, random = EPOCHS * 30 * RATE_HZ, np.random.default_rng(0)
    right, left, *far = (100 * night[at * 30 * RATE_HZ :][:size] for at in (430, 430, 490, 560))
    rows = np.array([right, 0.9 * left, *(0.2 * row for row in far)])
    rows -= rows.mean(1, keepdims=True)
    rows[:2] += 15 * np.sin(2 * np.pi * 31.25 * np.arange(size) / RATE_HZ)
    loose = rows[2, LOOSE_FROM * 30 * RATE_HZ :]
    loose += 40 * random.standard_normal(len(loose)).cumsum()
    signals = zip(ELECTRODES, rows, strict=True)
    edfio.Edf(
        [
            edfio.EdfSignal(row, RATE_HZ, label=name, physical_dimension="uV")
            for name, row in signals
        ]
    ).write(path)
    return path


def test_a_shift_in_the_lab(lab, browser, page, replay, ucd):
    daemon = lab.daemon(
        config={
            "beds": [{"name": "Room 1", "streams": "amp"}, {"name": LONG_NAME, "streams": "other"}],
            "alerts": [{"kind": "bad_channel", "severity": "critical"}],
            "notify": [{"webhook": f"http://127.0.0.1:{free_port()}/a-secret-path"}],
            "security": {"http_token": TOKEN, "read_token": READ_TOKEN},
            "record": "edf",
            "events": True,
            "model": "default-1",  # it asks for artifact removal, which the pages show
            "stall_s": 300,
        }
    )
    page.set_viewport_size(DESKTOP)
    page.goto(f"http://{daemon.http}/?token={TOKEN}")
    expect(page.locator("a.card")).to_have_count(2)
    replay(daemon, write_real_montage(ucd, lab.folder / "night.edf"), "amp", speed=1000)

    # The tile names the electrode and the spare. The alert is silent until sound is armed.
    tile, banner = page.locator("a.card").first, page.locator(".ringing")
    expect(tile.locator(".chip.bad")).to_have_text("✗ M1")
    expect(tile).to_contain_text(re.compile(r"Backup in use: C[34]-M2 stands in for C4-M1"))
    expect(tile).to_contain_text("Removed before staging: a steady tone")
    expect(banner).to_contain_text("M1")
    expect(page.locator(".notice")).to_contain_text("are failing")
    assert "a-secret-path" not in page.content() and not is_sounding(page)
    look(page, "beds")
    page.click("#sound")
    until(lambda: is_sounding(page))

    with tab(browser) as colleague:
        colleague.goto(f"http://{daemon.http}/?token={READ_TOKEN}")
        colleague.locator("a.card").first.click()
        expect(colleague.locator("main")).to_contain_text("This token is read-only")
        expect(colleague.locator("canvas.hypnogram")).to_be_visible()
        assert colleague.locator("main button").count() == 0
        expect(colleague.locator(".ringing button")).to_have_text("Silence here")

    tile.click()
    expect(page.locator(".fault")).to_contain_text("re-apply it")
    expect(page.locator("canvas.trace").first).to_have_attribute(
        "aria-label", "C4-M1, 10 s, scale: 100 µV"
    )
    press(banner, "Acknowledge")
    expect(page.locator(".alert")).to_contain_text("Acknowledged")
    expect(page.locator(".log")).to_contain_text("Electrode: acknowledged for M1")
    assert not is_sounding(page)
    press(page, "Lights on")
    expect(page.locator("[data-mark]")).to_contain_text("Lights on")
    look(page, "bed")

    # Review: a click on the hypnogram, then only keys.
    def api(path=""):
        night = daemon.heard.of("stage.provisional")[0]["night"]
        return page.request.get(f"http://{daemon.http}/api/nights/{night}{path}")

    page.locator("canvas.hypnogram").click()
    at, lead = page.locator(".epoch"), page.locator("canvas.lead").first
    expect(lead).to_have_attribute("aria-label", "C4-M1, 30 s, scale: 100 µV")
    assert 26 <= int(page.url.rpartition("/")[2]) <= 32
    stages = api().json()["stages"]
    (backup,) = (name for name, lead in stages[-1]["quality"].items() if lead.get("replaces"))
    assert backup in [lead["name"] for lead in api("/epochs/59/signal").json()["leads"]]
    doubtful = sorted(
        (epoch for epoch in stages if epoch["probabilities"]), key=lambda e: max(e["probabilities"])
    )
    for epoch in doubtful[:2]:
        page.keyboard.press("u")
        expect(at).to_contain_text(f"Epoch {epoch['epoch']},")
    for key in ("Home", "PageDown", "ArrowRight", "ArrowRight", "4", "ArrowLeft", "0", "Backspace"):
        page.keyboard.press(key)
    page.keyboard.press("9")
    expect(page.locator(".review .stage")).to_have_text("?")
    page.keyboard.press("ArrowRight")
    expect(page.locator(".now")).to_contain_text(f"Corrected. The model says {stages[12]['stage']}")
    page.reload()
    expect(page.locator(".review .stage")).to_have_text("REM")
    assert api().json()["corrections"] == {"11": None, "12": "REM"}
    row = list(csv.DictReader(io.StringIO(api("/stages.csv").text())))[12]
    assert (row["stage"], row["model_stage"]) == ("REM", stages[12]["stage"])

    spindle = next(event for event in api().json()["events"] if event["type"] == "spindle")
    page.goto(f"{page.url.rpartition('/')[0]}/{int(spindle['onset'] // 30)}")
    expect(page.locator(".swatch.spindle")).to_be_visible()
    look(page, "review")
