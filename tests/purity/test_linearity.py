# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Float executors that work under ZNE, but not on every added circuit."""

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_global
from support import NOISE, A, B, C, density

from mitiq_pzne import PZNEWarning, estimate_purity, load_journal, run_pzne
from mitiq_pzne.data.tasks import Task
from mitiq_pzne.purity.linearity import is_in_doubt

BELL = cirq.Circuit(cirq.H(A), [cirq.CNOT(A, B)] * 3)
# Qubit C checks the parity of the others. ⟨Z⟩ on A is −1.
CHECKED = cirq.Circuit(
    cirq.X(A),
    cirq.CNOT(A, B),
    [cirq.CZ(A, B)] * 4,
    cirq.CNOT(A, C),
    cirq.CNOT(B, C),
)


def chances(circuit, noise, qubits):
    found = density(circuit, noise, qubits).diagonal().real.clip(0)
    return found / found.sum()


def both_set(circuit):
    """Indexes a dictionary, which lacks the outcomes that are rare."""
    found = enumerate(chances(circuit, NOISE, [A, B]))
    return {f"{i:02b}": p for i, p in found if p > 1e-3}["11"]


def post_selected(strength, shots_seed=None):
    rng = np.random.default_rng(shots_seed)

    def noise(op):
        return cirq.depolarize(strength).on_each(A, B, C)

    def execute(circuit, shots=2000):
        found = chances(circuit, noise, [A, B, C])
        if shots_seed is not None:
            found = rng.multinomial(shots, found)
        zero, one = found.reshape(2, 2, 2)[:, :, 0].sum(axis=1).tolist()
        return (zero - one) / (zero + one)

    return execute


def run(circuit, executor, **options):
    return run_pzne(
        circuit, executor, scale_noise=fold_global, seed=0, **options
    )


def with_warnings(circuit, executor, **options):
    with pytest.warns(PZNEWarning):
        result = run(circuit, executor, **options)
    return result, " ".join(result.diagnostics.warnings)


def test_the_echo_goes_on_without_the_states_that_raise(tmp_path):
    result = run(BELL, both_set, journal=(path := tmp_path / "run.jsonl"))
    assert result.value == pytest.approx(0.5, abs=2e-3)
    assert result.diagnostics.estimator == "echo"
    assert "counts.get(key, 0)" in " ".join(result.diagnostics.notes)
    assert load_journal(path) == result


def test_a_batch_that_raises_is_run_singly_unless_a_cap_forbids_it():
    def batched(circuits) -> list[float]:
        return list(map(both_set, circuits))

    assert run(BELL, batched).value == run(BELL, both_set).value
    with pytest.raises(KeyError):
        run(BELL, batched, max_circuits=40)


def test_one_qubit_falls_back_to_zne_but_a_purity_cannot():
    def execute(circuit):
        found = chances(circuit, lambda op: cirq.depolarize(1e-3)(A), [A])
        return {bit: p for bit, p in enumerate(found) if p > 0.01}[1]

    circuit = cirq.Circuit([cirq.X(A)] * 5)
    result, warnings = with_warnings(circuit, execute)
    assert "KeyError" in warnings
    assert result.value == pytest.approx(1, abs=1e-3)
    with pytest.raises(KeyError) as caught:
        estimate_purity(circuit, execute)
    assert "counts.get(key, 0)" in caught.value.__notes__[1]


@pytest.mark.parametrize("error", [KeyError, ConnectionError])
def test_other_failures_stop_the_run(error):
    calls = []

    def execute(circuit):
        """Raises on the user's own circuit, or a fault on an added one."""
        calls.append(circuit)
        is_own = any(len(op.qubits) == 2 for op in circuit.all_operations())
        if len(calls) > 1 and is_own == (error is KeyError):
            raise error
        return 0.5

    with pytest.raises(error):
        run(BELL, execute)


@pytest.mark.parametrize(
    "strength, shots_seed, shots",
    [(0.01, None, None), (0.01, 1, None), (0.01, 1, 400_000), (1e-6, 1, None)],
    ids=["exact", "own shots", "our shots", "no shot is kept"],
)
def test_post_selection_gives_zne_and_is_named(strength, shots_seed, shots):
    executor = post_selected(strength, shots_seed)
    result, warnings = with_warnings(CHECKED, executor, shots=shots)
    assert "post-selection" in warnings
    assert result.value == pytest.approx(result.diagnostics.zne_richardson)
    assert result.interval[0] < -1 < result.interval[1]
    assert result.shots <= (shots or 0)


def test_a_cap_that_leaves_no_room_for_the_test_is_kept_and_noted():
    result = run(CHECKED, post_selected(0.01), max_circuits=40)
    assert result.diagnostics.circuits <= 40
    assert "post-selects" in " ".join(result.diagnostics.notes)


def test_a_square_on_one_qubit_gives_zne():
    def execute(circuit):
        zero, one = chances(circuit, lambda op: cirq.depolarize(0.02)(A), [A])
        return (zero - one) ** 2 + zero - one

    circuit = cirq.Circuit([cirq.ry(0.1).on(A)] * 6)
    result, warnings = with_warnings(circuit, execute)
    assert "not linear" in warnings
    assert result.value == pytest.approx(np.cos(0.6) ** 2 + np.cos(0.6), 0.03)


@pytest.mark.parametrize("shots", [None, 100])
def test_a_linear_float_passes_the_test(shots, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "run.jsonl"

    def noise(op):  # Dephasing lets the states decay very unequally.
        return cirq.phase_flip(0.02).on_each(A, B)

    def execute(circuit):
        rho = density(circuit, noise, [A, B])
        observable = (cirq.Z(A) + cirq.X(B)).matrix([A, B]) / 2
        value = np.trace(rho @ observable).real
        return value + (rng.normal() / shots**0.5 if shots else 0)

    circuit = cirq.Circuit(cirq.ry(0.5)(B), [cirq.CZ(A, B)] * 4)
    result = run(circuit, execute, twirl=False, journal=path)
    assert '"linearity"' in path.read_text()
    assert result.diagnostics.estimator == "echo"


@pytest.mark.parametrize("left, doubted", [(0.75, False), (0.5, True)])
def test_decay_rates_are_compared_about_the_asymptote(left, doubted):
    """One state keeps 80% of its distance from 5, and the other ``left``."""
    runs = []
    for draw, (bare, kept) in enumerate([(1.0, 0.8), (-0.9, left)]):
        state = Task("reference", "Zz"[draw], draw=draw)
        echo = state._replace(role="echo", scale=0, inverse_scale=0)
        runs += [(state, 5 + bare), (echo, 5 + kept * bare)]
    assert is_in_doubt(runs, 5.0, 0) == doubted
