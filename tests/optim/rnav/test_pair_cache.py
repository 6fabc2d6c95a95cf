import numpy as np

from tmasim.optim.rnav.pair_cache import PairCache


def test_with_more_pairs_than_room_some_are_forgotten_and_none_is_wrong():
    first, second = np.random.default_rng(0).integers(-(2**63), 2**63, (2, 400_000))
    cache, values = PairCache(), np.arange(800_000).reshape(-1, 2)
    cache.put(first, second, values)
    is_known, found = cache.get(first, second)
    assert 100_000 < is_known.sum() < 400_000
    assert np.array_equal(found[is_known], values[is_known])
    assert not cache.get(second, first)[0].any()
