import signal as signals

import numpy as np
from playwright.sync_api import expect

from tests.browser import is_sounding, layout_faults, look, press
from tests.helpers import signal, until
from tests.lab import outlet

HOSTILE = "<img src=x onerror=alert(1)>"


def test_a_night_through_updates_a_reload_and_a_restart(lab, page):
    daemon = lab.daemon("--bed", HOSTILE, config={"stall_s": 60})
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("main")).to_contain_text("Start your device's LSL outlet")
    assert layout_faults(page) == []
    hypnogram, stage = page.locator("canvas.hypnogram"), page.locator(".stage")
    labels, samples = [f"EEG {HOSTILE}", "EOG"], signal(12, channels=2)
    device = lab.device(outlet(samples[:, : 8 * 3840], name=HOSTILE, labels=labels))
    for _ in range(2):
        expect(hypnogram).to_have_attribute("aria-label", "Hypnogram of 8 epochs, 4 provisional")
        expect(stage).to_have_text(daemon.heard.wait("stage.provisional", 8)[-1]["stage"])
        expect(page.locator("canvas.trace")).to_have_count(2)
        page.reload()
    expect(page.locator("main")).to_contain_text(labels[0])
    assert layout_faults(page) == []

    daemon.stop(signals.SIGKILL)
    expect(page.locator("#offline")).to_be_visible()
    expect(stage).to_have_text("–")
    device.kill()
    daemon.start()
    expect(page.locator("#offline")).to_be_hidden()
    expect(stage).to_have_text("–")
    device = lab.device(
        outlet(
            samples[:, 8 * 3840 :],
            name=HOSTILE,
            labels=labels,
            stamps=1240 + np.arange(4 * 3840) / 128,
        )
    )
    expect(hypnogram).to_have_attribute("aria-label", "Hypnogram of 12 epochs, 4 provisional")

    device.kill()
    expect(page.locator(".state")).to_have_text("no signal")
    expect(stage).to_have_text("–")
    expect(page.locator(".alert")).to_contain_text(f"no signal from '{HOSTILE}'")
    assert page.locator("img").count() == 0
    page.click("#sound")
    page.check("text=Also sound for faults")
    until(lambda: is_sounding(page))
    press(page.locator(".ringing"), "Acknowledge")
    until(lambda: not is_sounding(page))

    page.click("text=Past nights")
    page.click("main h1 a")
    expect(hypnogram).to_have_attribute("aria-label", "Hypnogram of 12 epochs, 0 provisional")
    with page.expect_download() as download:
        page.click("text=CSV")
    assert len(download.value.path().read_text().splitlines()) == 13
    page.click("text=Report")
    expect(page.locator("h1")).to_contain_text(f"{HOSTILE}, night")
    assert page.locator("img").evaluate_all(
        "images => images.map(image => image.naturalWidth > 0)"
    ) == [True]


def test_a_stage_from_the_chin_alone_is_marked_live_and_on_the_nights_page(lab, page):
    daemon, samples = lab.daemon("--emg", "EMG Chin", config={"stall_s": 60}), signal(6)
    page.goto(f"http://{daemon.http}/")
    lab.device(outlet(samples))
    expect(page.locator("main")).to_contain_text("Staged from the EMG alone")
    daemon.heard.wait("stage.provisional", 6)
    look(page, "chin-alone")
    page.click("text=Past nights")
    page.click("main h1 a")
    expect(page.locator("main")).to_contain_text("stages of 3 min rest on the EMG alone")


def test_a_frozen_daemon_shows_no_stale_stage_and_is_sounded_after_a_minute(lab, page):
    daemon = lab.daemon(config={"stall_s": 60})
    lab.device(outlet(signal(2)))
    page.clock.install()
    page.goto(f"http://{daemon.http}/")
    expect(page.locator(".now")).to_contain_text("% sure")
    page.click("#sound")
    page.check("text=Also sound for faults")
    daemon.process.send_signal(signals.SIGSTOP)
    expect(page.locator(".now")).to_contain_text("no current stage")
    expect(page.locator("#offline")).to_be_visible()
    assert not is_sounding(page)
    page.clock.fast_forward("01:05")
    until(lambda: is_sounding(page))
    daemon.process.send_signal(signals.SIGCONT)
    expect(page.locator(".now")).to_contain_text("% sure")
    assert not is_sounding(page)
