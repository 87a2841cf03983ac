# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A long run says so early. The clock is made up: a call moves it on."""

import cirq
import pytest
from support import Z0, A, B, Sampler, cnots, depolarizing, matrix_executor

from mitiq_pzne import run_pzne
from mitiq_pzne.execution import pace


@pytest.fixture
def slowed(monkeypatch, caplog):
    """Makes an executor slow. Its ``notices`` counts them at each call."""

    def slow_down(executor, seconds):
        def execute(circuit):
            execute.notices.append(len(caplog.records))
            return executor(circuit)

        execute.notices = []
        monkeypatch.setattr(
            pace, "monotonic", lambda: seconds * len(execute.notices)
        )
        return execute

    return slow_down


def test_a_long_run_is_forecast_with_advice_that_shortens_it(slowed, caplog):
    executor = slowed(Sampler(depolarizing(0.02)), 3)
    arguments = cnots(1), executor, cirq.Z(A) * cirq.Z(B)
    run_pzne(*arguments, progress=False, seed=1)
    calls, (notice,) = len(executor.notices), caplog.messages
    assert executor.notices[3] == 1
    minutes = round((calls - 3) * 3 / 60)
    assert f"the {calls - 3} left will take about {minutes} minutes" in notice
    assert "To shorten it: cap the circuits with `max_circuits`" in notice
    run_pzne(*arguments, max_circuits=40, seed=1)
    assert len(executor.notices) < 1.6 * calls


def test_a_first_round_forecasts_the_whole_run(slowed, caplog):
    executor = slowed(matrix_executor(depolarizing(0.02)), 5)
    run_pzne(cnots(1), executor, Z0, seed=1)
    assert executor.notices[4] == 1
    assert "the whole run may take" in caplog.text
    assert "twirl=False" in caplog.text


def test_a_short_run_says_nothing(slowed, caplog):
    executor = slowed(matrix_executor(depolarizing(0.02)), 0.5)
    run_pzne(cnots(1), executor, Z0, seed=1)
    assert not caplog.records
