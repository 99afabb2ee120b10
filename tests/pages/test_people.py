"""An operator makes beds on the page, and each person sees only their own."""

from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

from tests.browser import look, press, tab
from tests.daemon.test_roster import TOKEN, make, sleep_in, start


def test_a_bed_is_made_found_opened_by_its_owner_and_removed(lab, browser, page):
    daemon = start(lab, beds=[{"name": f"phone {n}", "push": True} for n in range(2000)])
    with ThreadPoolExecutor() as aside:  # the browser has this thread's event loop
        aside.submit(sleep_in, daemon, "boris", make(daemon, "boris")).result()
    page.goto(f"http://{daemon.http}/?token={TOKEN}")
    expect(page.get_by_text("of 2001 beds")).to_be_visible()
    expect(page.locator("a.card").first).to_contain_text("boris")
    assert page.locator("a.card").count() <= 100
    page.get_by_label("Find a bed").fill("phone 1999")
    expect(page.locator("a.card")).to_have_count(1)
    look(page, "many-beds")

    press(page, "Add a bed")
    page.get_by_label("Name").fill("<b>anna")
    press(page, "Add")
    address = page.get_by_label("This person's page").input_value()
    look(page, "new-token")
    press(page, "I have saved it")
    with tab(browser) as own:
        own.goto(address)
        expect(own.get_by_text("<b>anna").first).to_be_visible()
        look(own, "own-bed")
        assert "boris" not in own.content() and "phone 1" not in own.content()
        expect(own.get_by_role("button", name="Remove bed")).to_have_count(0)

    page.get_by_label("Find a bed").fill("anna")
    page.locator("a.card", has_text="anna").click()
    press(page, "Remove bed")
    press(page, "Remove")
    expect(page.get_by_text("The bed is removed.")).to_be_visible()
    expect(page.locator("a.card", has_text="anna")).to_have_count(0)
