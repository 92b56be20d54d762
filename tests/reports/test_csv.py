"""Long tables are written by Arrow and short ones by pandas, and read back alike."""

import numpy as np
import pandas as pd
import pytest

from letfarb.reports.csv import write_csv


def table(rows):
    rng = np.random.default_rng(0)
    columns = {
        "=name": rng.choice(["=1+1", "-2", "plain", "", "é"], rows),
        "kind": pd.Categorical(rng.choice(["@a", "b", None], rows)),
        "date": pd.to_datetime(rng.choice(["2024-01-31", "1999-12-01", None], rows)),
        "number": rng.normal(size=rows) * 10.0 ** rng.integers(-20, 20, rows),
        "price": rng.choice([0.1 + 0.2, -1.1 * 3, 0, 190.0, np.nan, np.inf], rows),
        "trip": pd.array(rng.choice([-1, 2, None], rows), dtype="Int64"),
        "by_model": rng.random(rows) < 0.5,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("odd", [None, 'a, "b"\nc', 1])
@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz"])
def test_a_long_table_begins_as_a_short_one_does(tmp_path, name, odd):
    long, found = table(6000), []
    if odd:
        long["odd"] = pd.Series([odd, True if odd == 1 else ""] * 3000, dtype=object)
    for part in (long, long.head(500)):
        write_csv(part, tmp_path / name, "gzip" if name.endswith("gz") else None)
        found.append(pd.read_csv(tmp_path / name, dtype=str, keep_default_na=False))
    numbers = [one.pop("number").head(500).map(float).to_numpy() for one in found]
    assert len(found[0]) == 6000
    assert numbers[0] == pytest.approx(numbers[1], rel=2e-14, abs=0)
    pd.testing.assert_frame_equal(found[0].head(500), found[1])
    assert set(found[0]["'=name"]) == {"'=1+1", "'-2", "plain", "", "é"}
    assert set(found[0]["price"]) == {"0.3", "-3.3", "0", "190", "", "inf"}
