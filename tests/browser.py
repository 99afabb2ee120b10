"""A real Chromium, and the checks that every page must pass."""

import os
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.helpers import require

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 900}
WIDTHS = (320, 390, 768, 1280)
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--mute-audio",
]
expect.set_options(timeout=40_000)

# Keeps the sounds that are looping, and how loud their samples are.
_EAVESDROP = """
window.looping = new Map();
for (const name of ["start", "stop"]) {
  const real = AudioBufferSourceNode.prototype[name];
  AudioBufferSourceNode.prototype[name] = function () {
    if (name === "stop") looping.delete(this);
    else if (this.loop) looping.set(this, this.buffer.getChannelData(0).some((v) => v > 0.5));
    return real.call(this);
  };
}
"""
_SOUNDING = "[...looping].some(([source, loud]) => loud && source.context.state === 'running')"

_FAULTS = r"""() => {
  const faults = [], width = document.documentElement.clientWidth, placed = [];
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
  const root = document.querySelector("dialog[open]") ?? document.body;
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const boxes = (node, from, to) => {
    const range = new Range();
    range.setStart(node, from);
    range.setEnd(node, to);
    return [...range.getClientRects()].filter((box) => box.width > 0.5);
  };
  for (let node; (node = walker.nextNode()); ) {
    const parent = node.parentElement, text = node.data, said = JSON.stringify(text.slice(0, 60));
    if (!text.trim() || !parent.checkVisibility() || parent.closest("option, textarea")) continue;
    if (parseFloat(getComputedStyle(parent).fontSize) < 11) faults.push(`${said} is too small`);
    // No number or ordinary word may break, and in a table or a headline no figure with its unit.
    const tight = parent.closest("td, dd") && !parent.closest(".words");
    const pattern = tight ? /\S.*/g : /\b\d[\d.:]*\b%?|\b\p{L}{2,16}\b/gu;
    for (const { 0: word, index } of text.matchAll(pattern)) {
      const lines = new Set(boxes(node, index, index + word.length).map((box) => box.top));
      if (lines.size > 1) faults.push(`"${word}" wraps in ${said}`);
    }
    const frame = parent.closest("button, td, th, .card, .banner, dialog, section, body");
    const { left, right } = frame.getBoundingClientRect();
    const floats = parent.closest(".log, .dock, .banners, #toast");
    for (const box of boxes(node, 0, text.length)) {
      if (box.left < Math.max(left, 0) - 1 || box.right > Math.min(right, width) + 1) {
        faults.push(`${said} overflows`);
      }
      const shared = (other, low, high) =>
        Math.min(box[high], other[high]) - Math.max(box[low], other[low]);
      const under = !floats && placed.find(([other]) =>
        shared(other, "left", "right") > 1 && shared(other, "top", "bottom") > 5);
      if (under) faults.push(`${said} lies over ${under[1]}`);
      if (!floats) placed.push([box, said]);
    }
  }
  return faults;
}"""


@contextmanager
def chromium():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    require(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def tab(browser, viewport=PHONE, **options):
    """A page that must raise no error, open no alert box and ask no other host for anything."""
    page, trouble = browser.new_page(viewport=viewport, **options), []
    page.add_init_script(_EAVESDROP)
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda r: re.match(r"http://127.0.0.1:|data:", r.url) or trouble.append(r.url)
    )
    try:
        yield page
    finally:
        page.close()
    assert trouble == []


def is_sounding(page):
    return page.evaluate(_SOUNDING)


def layout_faults(page):
    """Text that wraps where it must not, overflows, overlaps or is tiny, from phone to desktop."""
    before, faults = page.viewport_size, []
    for width in WIDTHS:
        page.set_viewport_size({**before, "width": width})
        faults += [f"at {width} px, {fault}" for fault in page.evaluate(_FAULTS)]
    page.set_viewport_size(before)
    return faults


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def look(page, name):
    """Check the layout. With STREAMSTAGE_SCREENSHOTS=FOLDER, also leave pictures there."""
    if folder := os.environ.get("STREAMSTAGE_SCREENSHOTS"):
        before = page.viewport_size
        for theme in ("dark", "light"):
            for size in (PHONE, DESKTOP):
                page.set_viewport_size(size)
                page.evaluate("scrollTo(0, 0)")
                page.wait_for_timeout(500)
                page.screenshot(path=f"{folder}/{name}-{theme}-{size['width']}.png", full_page=True)
            page.locator("#theme").dispatch_event("click")
        page.set_viewport_size(before)
    faults = layout_faults(page)
    assert not faults, "\n".join(faults)
