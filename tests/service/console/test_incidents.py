"""The list of incidents, in Chromium."""

from playwright.sync_api import expect

from tests.support.stored import Stored


def test_an_incident_is_listed_as_text_and_resolves_without_a_reload(visit, server, api):
    series = Stored(api, '<b>queue</b>{job="a/b"}').put(y=[10 + t % 3 for t in range(90)])
    series.observe(y=70)
    page = visit(server)
    page.get_by_role("link", name="Incidents").click()
    row = page.get_by_role("row").filter(has_text=series.id)
    expect(row).to_contain_text("OpenRose to 70, where")
    series.observe(y=[11, 12, 10])
    expect(row).to_contain_text("Resolved")
    expect(row).to_contain_text("step 91step 92")
    page.get_by_label("Show").select_option("open")
    expect(row).to_have_count(0)
    page.get_by_label("Show").select_option("resolved")
    row.get_by_role("link").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(series.id)
