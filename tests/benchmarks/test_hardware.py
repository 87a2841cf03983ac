# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That public data are read rightly, and thinned to equal shots."""

import csv
import json

import numpy as np
import pytest
from support import public_data

from mitiq_pzne.benchmarks.__main__ import main
from mitiq_pzne.benchmarks.hardware.quantinuum import read_pair
from mitiq_pzne.benchmarks.hardware.sandia import read_series
from mitiq_pzne.benchmarks.hardware.utility import figure_row, read_figures


def write_pair(path, shots=9 * 10**6):
    """A depolarized graph state, read with an error on its first qubit."""
    confusion = np.array([[0.98, 0.05], [0.02, 0.95]])
    runs = []
    for hops in (56, 9, 18):
        counts = {}
        for basis in (a + b for a in "XYZ" for b in "XYZ"):
            parity = 0.99**hops if basis in ("XZ", "YY", "ZX") else 0
            chances = (1 + parity * np.array([[1, -1], [-1, 1]])) / 4
            tally = np.round(shots * confusion @ chances)
            counts[basis] = tally.ravel().astype(int).tolist()
        matrices = [confusion.tolist()] + [np.eye(2).tolist()] * 19
        runs.append(
            {
                "hops": hops,
                "counts_00_01_10_11": counts,
                "readout_P_measured_given_prepared": matrices,
            }
        )
    path.write_text(json.dumps(runs))
    return path


def test_a_pair_gives_its_stabilizers_and_its_purity(tmp_path):
    pair = read_pair(write_pair(tmp_path / "counts.json"))
    cone, left = pair.measured(), 0.99 ** np.array([9, 18, 56])
    assert cone.scales == pytest.approx([1, 2, 56 / 9])
    assert cone.data.values == pytest.approx(np.tile(left, (3, 1)), abs=1e-5)
    assert cone.data.purities == pytest.approx((1 + 3 * left**2) / 4, abs=1e-5)
    thinned = pair.thinned(np.random.default_rng(0))
    assert thinned.counts.sum() == pytest.approx(pair.counts.sum() / 3, 1e-6)


def test_a_thinned_ion_has_the_values_shots_and_true_errors(tmp_path):
    lines = [
        f"GxGx(Gi)^{power}{gates} {count} {shots}"
        for power, ones in ((1, 0.95), (2, 0.9), (4, 0.8))
        for gates, count, shots in (
            ("", 900 * ones, 900),
            ("Gx", 6000, 10_000),
            ("Gy", 5000, 10_000),
        )
    ]
    (tmp_path / "data.txt").write_text("\n".join(lines))
    (ion,) = read_series(tmp_path / "data.txt")
    thinned = ion.thinned(np.random.default_rng(0))
    assert thinned.shots.sum(axis=1).tolist() == [900] * 3
    data = ion.measured().data
    assert data.values[0] == pytest.approx([0.9, 0.8, 0.6])
    assert data.purities == pytest.approx([0.925, 0.84, 0.7], abs=1e-3)
    # The purity is (1 + value² + …)/2.
    assert np.diag(data.cross_covariance[0]) == pytest.approx(
        data.values[0] * data.value_errors[0] ** 2
    )


@pytest.mark.parametrize("text", [None, "{}", '[{"hops": 9}]', "not JSON"])
def test_missing_or_damaged_data_are_refused(tmp_path, capsys, text):
    if text is not None:
        (tmp_path / "quantinuum_h1").mkdir()
        (tmp_path / "quantinuum_h1" / "counts.json").write_text(text)
    with pytest.raises(SystemExit):
        main(["hardware", str(tmp_path), "--output", str(tmp_path)])
    assert "docs/benchmarks.md" in capsys.readouterr().err


def test_the_command_bounds_every_method_or_none(tmp_path):
    data = public_data("sandia_gst").parent
    options = ["--quick", "--workers", "1", "--output", str(tmp_path)]
    main(["hardware", str(data), *options])
    with (tmp_path / "hardware.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    above = [row for row in rows if float(row["error"]) > 1e-9]
    assert {row["form"] for row in above} == {"unbounded"}
    assert {"linear", "pZNE, equal shots"} <= {row["method"] for row in above}


def test_one_twin_beats_the_published_exponential_on_ibms_data():
    figures = read_figures(public_data("ibm_utility"))
    assert len(figures) == 2
    for row in map(figure_row, figures):
        assert row["pZNE"] < row["authors' exponential"]
        assert row["intervals hold"] == row["kicks"]
