# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""That the comparisons are fair, and score correctly."""

import csv

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_gates_at_random
from support import MIXED, TABLE_1, A, Sampler, depolarizing, entangled, ideal

from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.benchmarks import Comparison, compare_with_zne, paper_data
from mitiq_pzne.benchmarks.__main__ import main
from mitiq_pzne.benchmarks.circuits import CIRCUITS
from mitiq_pzne.benchmarks.comparison import mitiq_fits, plain_values
from mitiq_pzne.benchmarks.noise import NoisyDevice, marked
from mitiq_pzne.planning.arguments import make_request

BEST = "exponential with asymptote 1,3,5"


def plain_zne(circuit, executor, observable, scales, **options):
    request = make_request(
        circuit, observable, scale_noise=fold_gates_at_random, **options
    )
    values, _ = plain_values(request, executor, scales)
    return mitiq_fits(scales, values, request.observable.constant)


def test_every_method_gets_the_same_shots():
    sampler = Sampler(depolarizing(0.02))
    found = compare_with_zne(
        entangled(), sampler, MIXED, shots=6000, repeats=1, seed=0
    )
    assert found.ideal == pytest.approx(ideal(entangled(), MIXED))
    assert sum(sampler.shots) == pytest.approx(3 * 6000, rel=0.01)
    assert len(found.estimates) == 10 and BEST in str(found)


def test_the_baselines_are_right_on_non_commuting_terms_under_readout_error():
    executor = CirqExecutor(depolarizing(0.02), readout=(0.95, 0.9), seed=0)
    found = plain_zne(
        entangled(), executor, MIXED, (1, 3, 5), shots=10**7, seed=0
    )
    assert found[BEST] == pytest.approx(ideal(entangled(), MIXED), abs=0.005)


def test_scores():
    estimates = {"m": (0.6, 0.2, np.nan, 9.0)}
    found = Comparison(0.5, estimates, ((0.4, 0.6), (0.0, 0.4)), size=1.0)
    assert (found.rmse("m"), found.bias("m")) == pytest.approx(
        (0.05**0.5, -0.1)
    )
    assert (found.failures("m"), found.coverage) == (2, 0.5)


@pytest.mark.parametrize(
    "family, growth", [("faithful", 4), ("dearer", 5.2), ("cheaper", 2.8)]
)
def test_the_noise_families_scale_as_they_say(family, growth):
    rng = np.random.default_rng(0)
    circuit = cirq.Circuit([cirq.CZ(*cirq.LineQubit.range(2))] * 8)
    device = NoisyDevice(family, circuit, 0.2, rng)
    options = {"shots": 10**7, "twirl": False, "seed": 0}
    found = plain_zne(
        marked(circuit), device, cirq.Z(A), (1.0, 3.0, 5.0), **options
    )
    # The exponential fit lands at 1 − growth/4 of the noise of the unfolded
    # circuit.
    left = np.log(found[BEST]) / np.log(found["unmitigated"])
    assert left == pytest.approx(1 - growth / 4, abs=0.04)


def test_no_ideal_value_is_at_a_bound():
    for name, make in CIRCUITS.items():
        for width in (2, 3, 4):
            circuit, observable = make(width, np.random.default_rng(width))
            assert 0.2 < abs(ideal(circuit, observable)) < 0.99, (name, width)


def test_the_papers_channel():
    assert pytest.approx(TABLE_1.ravel()[1:]) == paper_data.TABLE_1
    device = paper_data.channel_device(paper_data.TABLE_1, 0)
    (data,) = paper_data.tomography(device, 5, 10**7, 1, on_chip=False)
    methods = [paper_data.PURIFIED, paper_data.PAPER]
    assert paper_data.mitigate(data, methods) == pytest.approx(
        [1.03315, 1.00091], abs=1.5e-3
    )


def test_the_command_writes_a_table_a_csv_file_and_a_figure(tmp_path):
    main(["paper", "--quick", "--workers", "1", "--output", str(tmp_path)])
    assert {p.name for p in tmp_path.iterdir()} == {
        "paper.md",
        "paper.csv",
        "paper.png",
    }
    with (tmp_path / "paper.csv").open(encoding="utf-8") as file:
        first = next(
            r for r in csv.DictReader(file) if r["study"] == "depolarizing"
        )
    assert float(first["purity"]) == pytest.approx(
        0.25 + 0.75 * (1 - 0.05 * 16 / 15) ** 10, abs=0.03
    )


def test_the_headline_repeats_the_gain_that_accuracy_found(tmp_path):
    where = ["--workers", "1", "--output", str(tmp_path)]
    size = ["--cases", "1", "--repeats", "1", "--shots", "20000"]
    main(["accuracy", "--noise", "faithful", *size, *where])
    main(["headline", *where])
    (path,) = tmp_path.glob("*.csv")
    with path.open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file) if r["noise"] == "drift"]
    assert {row["qubits"] for row in rows} == {"2"}
    errors = {row["method"]: float(row["rmse"]) for row in rows}
    ours, _ = errors.pop("pZNE"), errors.pop("unmitigated")
    for name in ("accuracy.md", "headline.md"):
        text = (tmp_path / name).read_text("utf-8")
        assert f"{min(errors.values()) / ours:.2f} ±" in text


def test_the_help_lists_the_benchmarks(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert "Measures how often" in capsys.readouterr().out
