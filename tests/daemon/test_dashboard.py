import re
import shutil
import signal as signals

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.helpers import require, signal
from tests.lab import outlet

HOSTILE = "<img src=x onerror=alert(1)>"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=40_000)


@pytest.fixture
def page():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    require(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        page, trouble = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda r: re.match(r"http://127.0.0.1:|data:", r.url) or trouble.append(r.url),
        )
        yield page
        browser.close()
    assert trouble == []


def test_a_night_through_updates_a_reload_and_a_restart(lab, page):
    daemon = lab.daemon("--bed", HOSTILE, config={"stall_s": 60})
    page.goto(f"http://{daemon.http}/")
    expect(page.locator("main")).to_contain_text("Start your device's LSL outlet")
    page.click("a.card")
    hypnogram, stage = page.locator("canvas.hypnogram"), page.locator(".stage")
    labels, samples = [f"EEG {HOSTILE}", "EOG"], signal(12, channels=2)
    device = lab.device(outlet(samples[:, : 8 * 3840], name=HOSTILE, labels=labels))
    for _ in range(2):
        expect(hypnogram).to_have_attribute("aria-label", "Hypnogram of 8 epochs, 4 provisional")
        expect(stage).to_have_text(daemon.heard.wait("stage.provisional", 8)[-1]["stage"])
        expect(page.locator("canvas.trace")).to_have_count(2)
        page.reload()
    expect(page.locator("main")).to_contain_text(labels[0])
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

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


def test_a_frozen_daemon_shows_no_stale_stage(lab, page):
    daemon = lab.daemon(config={"stall_s": 60})
    lab.device(outlet(signal(2)))
    page.goto(f"http://{daemon.http}/")
    expect(page.locator(".now")).to_contain_text("% sure")
    daemon.process.send_signal(signals.SIGSTOP)
    expect(page.locator(".now")).to_contain_text("no current stage")
    expect(page.locator("#offline")).to_be_visible()
    daemon.process.send_signal(signals.SIGCONT)
    expect(page.locator(".now")).to_contain_text("% sure")
