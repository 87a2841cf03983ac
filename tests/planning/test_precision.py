# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A call that asks for a standard error, in place of a number of shots."""

import json

import cirq
import numpy as np
import pytest
from support import NOISE, A, B, cnots, density, matrix_executor, never

from mitiq_pzne import (
    PurityExecutor,
    PZNEWarning,
    combine_results,
    construct_circuits,
    estimate_purity,
    load_journal,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.data.limits import Limits
from mitiq_pzne.planning.precision import Errors, forecast

CIRCUIT, IDEAL = cnots(3, tilt=0.8), np.cos(0.8)


class Device(CirqExecutor):
    """Keeps the shots of each batch, and can fail before one of them."""

    batch_size = 1000

    def __init__(self, queued=True, fails_at=None):
        super().__init__(0.02, seed=1)
        self.batches, self.queued, self.fails_at = [], queued, fails_at

    def limits(self):
        return Limits(queued=self.queued)

    def stream(self, circuits, shots, job_records):
        if len(self.batches) == self.fails_at:
            raise ConnectionError
        self.batches.append(list(shots))
        return super().stream(circuits, shots, job_records)

    @property
    def spent(self):
        return sum(map(sum, self.batches))


def run(executor, observable=None, **options):
    observable = observable or cirq.Z(A)
    return run_pzne(
        CIRCUIT, executor, observable, twirl=False, seed=1, **options
    )


@pytest.mark.parametrize(
    "share, precision, growth",
    [
        (1, 0.02 / 1.07, 25),  # The error falls as 1/√shots.
        (0.5, 0.05 / 1.07, 2 ** (1 / 0.375)),
        (0.5, 1e-6, 1 / 0.15),  # Sampling would then be 15% of the rest.
        (0.1, 1e-6, 1),  # The model's error is what is left.
        (1, 0.09, 1),  # It is near enough.
    ],
)
def test_the_forecast_of_the_shots(share, precision, growth):
    found, _ = forecast(Errors(0.1, 0.1 * share**0.5), precision)
    assert found == pytest.approx(growth)


def test_a_margin_lets_the_shots_pass_what_seems_useful():
    errors = Errors(0.1, 0.1 * 0.5**0.5)
    assert forecast(errors, 1e-6, 4)[0] == pytest.approx(4 / 0.15)
    assert forecast(errors, 0.06, 4) == forecast(errors, 0.06)


def test_a_queue_is_told_its_ceiling_and_waits_twice(caplog):
    device = Device()
    result = run(device, precision=0.015)
    assert "at most 444,445 shots" in caplog.messages[0]
    assert len(device.batches) == 2 and result.shots == device.spent
    assert result.diagnostics.circuits == sum(map(len, device.batches))
    assert 0.7 * 0.015 < result.stderr < 1.2 * 0.015
    assert abs(result.value - IDEAL) < 3 * result.stderr


def test_the_hardest_observable_of_a_list_sets_the_shots():
    results = run(Device(False), [cirq.Z(A), 3 * cirq.Z(B)], precision=0.06)
    assert results[0].stderr < 0.03 < results[1].stderr < 1.2 * 0.06


def test_a_run_stops_at_the_models_error_and_says_so():
    """An echo cannot see the cost of this gate's inverse, with any shots."""
    gate = cirq.FSimGate(0.4, 0.3).on(A, B)
    circuit = cirq.Circuit(cirq.ry(0.8).on(A), [gate] * 7)
    options = {"purity": "echo", "precision": 1e-7, "twirl": False, "seed": 1}
    with pytest.warns(PZNEWarning, match="model's error") as caught:
        result = run_pzne(circuit, Device(False), cirq.Z(A), **options)
    assert result.shots < 10**6
    assert str(caught[0].message) in result.diagnostics.warnings


def test_shots_stay_a_ceiling():
    device = Device()
    with pytest.warns(PZNEWarning, match="too few.*run with shots=.*new path"):
        result = run(device, precision=0.01, shots=9000)
    assert 8000 < result.shots == device.spent <= 9000


def test_a_journal_resumes_after_its_trial(tmp_path):
    path, options = tmp_path / "run.jsonl", {"precision": 0.015}
    first, second = Device(fails_at=1), Device()
    with pytest.raises(ConnectionError):
        run(first, journal=path, **options)
    result = run(second, journal=path, **options)
    assert len(second.batches) == 1
    assert result.shots == first.spent + second.spent
    assert load_journal(path) == run(
        Device(fails_at=0), journal=path, **options
    )
    assert load_journal(path) == result
    for other in ({"precision": 0.02}, {}):
        with pytest.raises(ValueError, match="differs in precision"):
            run(Device(), journal=path, **other)

    # The trial's results never pass for those of the later stage.
    header, _, *rest = path.read_text().splitlines(True)
    path.write_text("".join([header, *rest[:-1]]))
    with pytest.raises(ValueError, match="unfinished"):
        load_journal(path)


def test_a_journal_names_the_options_only_if_they_are_given(tmp_path):
    run(Device(), shots=4000, journal=(path := tmp_path / "run.jsonl"))
    header = json.loads(path.read_text().splitlines()[0])
    assert not {"precision", "max_circuits"} & set(header["experiment"])


def test_a_float_executor_is_given_the_shots():
    rng, spent = np.random.default_rng(0), []

    def execute(circuit, shots):
        spent.append(shots)
        chance = density(circuit, NOISE, [A, B]).diagonal()[:2].sum().real
        return 2 * rng.binomial(shots, min(chance, 1)) / shots - 1

    result = run_pzne(CIRCUIT, execute, precision=0.03, twirl=False, seed=1)
    assert result.stderr < 1.2 * 0.03 and result.shots == sum(spent)


def test_an_executor_with_no_shots_runs_once():
    executor = matrix_executor(NOISE)
    assert run(executor, precision=0.1) == run(executor)


def test_the_purity_and_the_plain_value_reach_theirs():
    options = {"precision": 0.005, "twirl": False, "seed": 1}
    purity = estimate_purity(CIRCUIT, Device(False), **options)
    executor = PurityExecutor(Device(False), **options)
    (value,) = executor.evaluate(CIRCUIT, cirq.Z(A))
    for stderr in purity.stderr, value.stderr:
        assert 0.7 * 0.005 < stderr < 1.2 * 0.005


def test_a_plan_guesses_its_shots_and_warns_if_they_fall_short():
    options = {"twirl": False, "seed": 1, "precision": 0.01}
    plan = construct_circuits(CIRCUIT, cirq.Z(A), **options)
    assert sum(plan.shots) == pytest.approx(16 / 0.01**2, rel=0.01)
    plan = construct_circuits(CIRCUIT, cirq.Z(A), shots=4000, **options)
    results = list(map(Device(), plan, plan.shots))
    with pytest.warns(PZNEWarning, match="not 0.01"):
        combine_results(plan, results)


@pytest.mark.parametrize("precision", [0, -1, np.nan, np.inf, True, "0.1"])
def test_a_precision_that_is_no_standard_error_is_refused(precision):
    with pytest.raises(ValueError, match="`precision` must be"):
        run(never, precision=precision)
