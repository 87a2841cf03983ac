# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Projectors on 20 qubits, where the ideal values are known in closed form."""

from itertools import pairwise

import cirq
import numpy as np
import pytest
from support import assert_covers

from mitiq_pzne import run_pzne

pytest.importorskip("stim")
from mitiq_pzne.benchmarks.stim_device import StimDevice

pytestmark = pytest.mark.filterwarnings("ignore:The observable's labels")

WIDTH = 20
QUBITS = cirq.LineQubit.range(WIDTH)
BITS = [1, 0, 0, 1, 1] * 4
# (|b⟩ + |not b⟩)/√2, for b = BITS.
GHZ = cirq.Circuit(
    cirq.H.on_each(QUBITS),
    [(cirq.CZ(a, b), cirq.H(b)) for a, b in pairwise(QUBITS)],
    cirq.Moment(cirq.X(q) for q, bit in zip(QUBITS, BITS) if bit),
)
CHANCE = cirq.ProjectorString(dict(zip(QUBITS, BITS)))
LABEL = "".join(map(str, reversed(BITS)))
FLIPPED = LABEL.translate(str.maketrans("01", "10"))


def run(observable, kind="faithful", rate=0.015, **options):
    """The device misreads each qubit 1.5% or 3% of the time."""
    rng = np.random.default_rng(0)
    device = StimDevice(rate, rng, 1.6 if kind == "dearer" else 1)
    return run_pzne(GHZ, device, observable, shots=200_000, seed=0, **options)


@pytest.mark.parametrize("kind", ["faithful", "dearer"])
def test_the_chance_of_a_bitstring(kind):
    result = run(CHANCE, kind)
    assert result.unmitigated < 0.42
    assert_covers(result, 0.5, 0.015)
    assert result.diagnostics.circuits <= 150
    if kind == "dearer":
        missed = abs(result.diagnostics.zne_exponential - 0.5)
        assert abs(result.value - 0.5) < missed / 2


@pytest.mark.filterwarnings("ignore:The purity does not fall")
def test_readout_alone_is_corrected():
    calibrated = run(CHANCE, rate=0)
    given = run(CHANCE, rate=0, readout=(0.985, 0.97))
    assert_covers(calibrated, 0.5, 0.008)
    assert_covers(given, 0.5, 0.008)
    # Each of the 12 ones and 8 zeros must be read correctly.
    raw = run(CHANCE, rate=0, readout=None)
    assert raw.unmitigated == pytest.approx(0.97**12 * 0.985**8 / 2, abs=0.005)


def test_sums_and_products_with_paulis_share_a_run():
    truths = [
        ({LABEL: 1, FLIPPED: 1}, 1.0),
        ({LABEL: 2, FLIPPED: -1, "I" * WIDTH: 3}, 3.5),
        (LABEL[:-1] + "Z", -0.5),  # qubit 0 is then 1
        ("I" * 10 + LABEL[10:], 0.5),
        ("I" * 18 + "ZZ", -1.0),
        ("X" * WIDTH, 1.0),
    ]
    results = run([observable for observable, _ in truths])
    for result, (_, truth) in zip(results, truths, strict=True):
        assert_covers(result, truth, 0.05)
