"""What a store packs comes back as it was, or not at all."""

import numpy as np
import pytest

from letfarb.readers.store.packed import Packed, pack


@pytest.mark.parametrize("distinct", [1, 1 << 16, (1 << 16) + 1])
def test_values_come_back_however_many_differ(distinct):
    rng = np.random.default_rng(0)
    keys = np.resize(rng.permutation(distinct) + (1 << 60), 70_000)
    bids = np.where(keys % 7 == 0, np.nan, keys % distinct / 100)
    arrays = {"key": keys, "bid": bids, "iv": rng.random(70_000), "flags": keys.astype(np.int8), "is_call": bids > 9}
    packed = Packed(pack({"days": [1, None, "é"]}, arrays))
    assert packed.plain("days") == [1, None, "é"]
    for name, values in arrays.items():
        np.testing.assert_array_equal(packed.rows(name, slice(5, None)), values[5:], strict=True)


def test_any_changed_or_lost_byte_is_noticed():
    data = pack({"days": [1, 2]}, {"bid": np.array([1.0, 2.0, 1.0])})
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(ValueError, match="checksum"):
                Packed(damaged)
