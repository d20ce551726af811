import numpy as np
import pytest

from priorcast.errors import InvalidInput
from priorcast.models.calendar.holidays import Holiday, of_country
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
