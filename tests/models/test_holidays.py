import numpy as np
import pytest

from priorcast.errors import InvalidInput
from priorcast.models.calendar.holidays import Holiday, days_off_of, of_country
from tests.support.stored import codes, days

NOVEMBER = np.arange("2024-11-01", "2024-12-02", dtype="datetime64[D]")


def named(country):
    return {each.holiday: each for each in of_country(country, ())}


def test_a_name_that_no_longer_means_the_same_days_is_never_taken_for_no_holiday():
    thanksgiving = next(each for name, each in named("US").items() if "Thanksgiving" in name)
    assert thanksgiving.counts(NOVEMBER).nonzero()[0].tolist() == [27]
    renamed = Holiday(holiday="Harvest Thursday", country="US")
    for stale in (renamed, thanksgiving.model_copy(update={"checksum": 1})):
        with pytest.raises(InvalidInput, match="renamed"):
            stale.counts(NOVEMBER)


def test_a_holiday_that_is_new_counts_and_one_that_came_once_does_not():
    assert any(each.counts(NOVEMBER)[19] for each in named("BR").values())  # national since 2024
    assert not any("Coronation" in name for name in named("GB"))


@pytest.mark.parametrize(("country", "warned"), [("GB", True), ("GB-ENG", False), ("US", False)])
def test_a_country_that_lacks_what_most_of_its_regions_keep_says_so(post, country, warned):
    y = np.random.default_rng(0).normal(50, 1, 60).tolist()
    result = post("/v1/forecast", y=y, ds=days(60), model={"type": "auto", "holidays": country})
    assert codes(result) == ["regional_holidays"] * warned
    assert ("Easter Monday" in str(result["warnings"])) == warned


def test_every_day_off_counts_whatever_it_is_named():
    year = np.arange("2025-01-01", "2026-01-02", dtype="datetime64[D]")

    def marked(country):
        own = [each for each in days_off_of(country, ()) if each.kind != "worked"]
        return set(year[:-1][sum(each.counts(year) for each in own) > 0].astype(str))

    assert len(marked("CN")) == 19
    assert {"2025-06-20", "2025-12-24"} <= marked("SE")


@pytest.mark.parametrize(
    ("code", "said"), [("AU-XX", "AU-NSW, AU-NT"), ("KR-XX", "has no regions")]
)
def test_a_region_that_is_refused_gets_the_list_of_regions(code, said):
    with pytest.raises(InvalidInput, match=said):
        of_country(code, ("model", "holidays"))
