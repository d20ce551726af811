"""Changes to a stored series are neither lost nor doubled, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.pages import drawn, lose_reply, press
from tests.support.stored import Stored, history


def behind(page):
    """Stop the page checking for changes, as it does in a tab that is out of view."""
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")


@pytest.mark.usefixtures("questions")
def test_an_older_page_undoes_no_newer_tags_and_deletes_nothing_unseen(visit, server, api):
    stored = Stored(api).put(**history(), tags=["first", "region=north "])
    page = visit(server, f"/#/series?id={stored.id}", refusals=[404, 412])
    page.get_by_text("Edit this series").click()
    tags = page.get_by_label("Tags")
    behind(page)
    stored.patch(tags=["first", "region=north ", "theirs"])
    tags.fill("region = north \n mine ")
    press(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("Someone else has changed the tags")
    assert stored.get()["tags"] == ["first", "region=north ", "theirs"]
    stored.observe(y=120)  # which is no reason to refuse tags
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored.get()["tags"] == ["mine", "region=north", "theirs"]

    stored.patch(tags=["last"])
    press(page, "Delete series")
    expect(page.get_by_role("alert")).to_contain_text("has changed since this page showed it")
    expect(page.get_by_role("alert")).not_to_contain_text("ETag")
    expect(tags).to_have_value("last")
    press(page, "Delete series")
    expect(page.get_by_role("heading", level=1)).to_have_text("Stored series")
    stored.get("", 404)


def test_a_value_is_added_once_and_only_at_the_step_shown_as_next(visit, server, api):
    stored = Stored(api).put(**history())
    page = visit(server, f"/#/series?id={stored.id}", refusals=[412, 504])
    lose_reply(page, "**/observations")
    page.get_by_label("Value", exact=True).fill("120")
    press(page, "Add value")
    expect(page.get_by_role("alert")).to_contain_text("504")
    expect(page.get_by_text("Next, 2005-02-01")).to_be_visible()
    press(page, "Add value")
    expect(page.get_by_text("Appended: 120 at 2005-01-01")).to_be_visible()

    behind(page)
    stored.observe(y=121)
    page.get_by_label("Value", exact=True).fill("121")
    press(page, "Add value")
    expect(page.get_by_role("alert")).to_contain_text("has changed since")
    assert stored.get("observations")["y"][60:] == [120, 121]


def test_a_category_is_one_choice_on_its_series_page_and_in_its_analysis(visit, server, api):
    promo = ["none", "tv", "none", "flyer"] * 3
    stored = Stored(api).put(y=[20, 61, 22, 31, 21, 59, 19, 30, 20, 62, 21, 32], x={"promo": promo})
    page = visit(server, f"/#/series?id={stored.id}")
    expect(page.get_by_text("at its latest value: promo.")).to_be_visible()
    choice = page.get_by_role("combobox", name="promo")
    page.get_by_label("Value", exact=True).fill("60")
    choice.select_option("tv")
    press(page, "Add value")
    expect(page.get_by_text("Appended: 60")).to_be_visible()
    page.get_by_label("Value", exact=True).fill("25")
    choice.select_option("Another…")
    page.get_by_label("promo: which?").fill("radio")
    press(page, "Add value")
    expect(page.get_by_text("has never been 'radio'")).to_be_visible()
    x = stored.get("observations")["x"]
    assert (x["promo=tv"][-2:], x["promo=radio"][-2:]) == ([1, 0], [0, 1])

    press(page, "Analyse")
    press(page, "Scenarios", "tab")
    options = page.get_by_label("promo, A, every step").get_by_role("option")
    expect(options).to_have_text(["", "flyer", "none", "radio", "tv"])


def test_an_intervention_s_year_is_never_taken_for_a_step(visit, server, api):
    years = [str(year) for year in range(2010, 2025)]
    yearly = Stored(api).put(y=[100 + i % 2 for i in range(15)], ds=years)
    by_month = Stored(api).put(**history())

    def intervene(stored):
        page = visit(server, f"/#/series?id={stored.id}")
        page.get_by_label("From").fill("2027")
        page.get_by_label("Change", exact=True).fill("50")
        press(page, "Add intervention")
        return page

    expect(intervene(by_month).get_by_role("alert")).to_contain_text("such as 2027-12-01")
    assert by_month.get("interventions")["interventions"] == []
    page = intervene(yearly)
    expect(page.get_by_role("row", name="Lasting shift").get_by_role("cell").first).to_have_text(
        "2027"
    )
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    ahead = drawn(page, "History and forecast")["Forecast"]
    assert ahead["x"][3] == "2027"
    assert ahead["y"][3] == pytest.approx(1.5 * ahead["y"][2], rel=0.05)
