import pytest


def test_the_page_may_run_only_the_services_own_scripts(api):
    policy = api.get("/").headers["content-security-policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "connect-src 'self'"} <= set(policy)


def test_the_chart_library_is_not_sent_again_to_a_browser_that_has_it(api):
    first = api.get("/console/plotly.min.js")
    assert first.headers["content-type"].startswith("text/javascript")
    assert "plotly.js" in first.text[:200]
    again = api.get("/console/plotly.min.js", headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("name", ["absent.js", "views", "..%2Fsettings.py"])
def test_only_the_consoles_own_files_are_served(api, name):
    assert api.get(f"/console/{name}").status_code == 404
