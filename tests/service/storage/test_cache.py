"""The cache of outlines and timed columns."""

from priorcast.service.storage.cache import Cache


def hits_in_a_pass(cache, keys):
    hits = 0
    for key in keys:
        hits += cache.get(key) is not None
        cache.get(key) or cache.keep(key, "value", 10)
    return hits


def test_a_fleet_that_fits_is_all_found_again():
    cache = Cache(room=10_000)
    assert [hits_in_a_pass(cache, range(1000)) for _ in range(2)] == [0, 1000]


def test_a_fleet_that_is_too_large_is_still_partly_found_and_takes_no_more_room():
    cache = Cache(room=10_000)
    hits = [hits_in_a_pass(cache, range(1500)) for _ in range(10)]
    assert min(hits[1:]) > 800
    assert sum(cache.get(key) is not None for key in range(1500)) == 1000


def test_a_new_fleet_takes_the_place_of_an_old_one():
    cache = Cache(room=10_000)
    hits_in_a_pass(cache, range(1000))
    assert [hits_in_a_pass(cache, range(1000, 1500)) for _ in range(60)][-1] > 490


def test_a_key_that_is_kept_again_has_the_new_value_and_only_its_size():
    cache = Cache(room=30)
    cache.keep("other", "value", 10)
    for value in range(5):
        cache.keep("key", value, 20)
    assert (cache.get("key"), cache.get("other")) == (4, "value")
