# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Defines a Mitiq executor that measures the purity along with each value.

Users make one to give options to Mitiq's own ``execute_with_zne``. The entry
points and the factories take it apart again with ``unwrap_executor``.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from mitiq import QPROGRAM, Executor

from .circuits.observables import refuse_list
from .data.alerts import warn
from .data.estimates import Expectation
from .execution.calling import Caller, ExecutorLike
from .inference.summary import mean_purities, measured_total
from .mitigation import measure
from .planning.arguments import (
    DEFAULTS,
    Measuring,
    ObservableLike,
    PurityChoice,
    ReadoutChoice,
    Seed,
    check_options,
    make_request,
    measuring_options,
)


class PurityExecutor(Executor):
    """Wraps an executor with twirling, readout correction and an estimator.

    Pass it to ``mitiq.zne.execute_with_zne`` with a purity factory, to set the
    options that Mitiq's function has no arguments for. The arguments are those
    of ``run_pzne``.

    Example:
        ``PurityExecutor(executor).evaluate(circuit, observable)[0].purity``
    """

    def __init__(
        self,
        executor: ExecutorLike,
        *,
        purity: PurityChoice = "auto",
        twirl: bool = True,
        readout: ReadoutChoice = "auto",
        shots: int | None = None,
        precision: float | None = None,
        max_circuits: int | None = None,
        seed: Seed = None,
    ) -> None:
        Caller(executor)
        options = measuring_options(locals())
        check_options(options)
        super().__init__(self._evaluate_one)
        self._inner, self._run_options = unwrap_executor(executor, options)
        self._rng = None if seed is None else np.random.default_rng(seed)

    def evaluate(
        self,
        circuits: QPROGRAM | list[QPROGRAM],
        observable: ObservableLike | None = None,
        force_run_all: bool = True,
        shots: int | None = None,
    ) -> Sequence[Expectation]:
        """Measures each circuit, with ``shots`` as the total for each.

        Returns:
            For each a float with ``stderr``, ``purity`` and ``purity_stderr``.
        """
        circuits = circuits if isinstance(circuits, list) else [circuits]
        values = self.run(circuits, observable=observable, shots=shots)
        return cast(Sequence[Expectation], values)

    def _evaluate_one(
        self,
        circuit: QPROGRAM,
        observable: ObservableLike | None = None,
        shots: int | None = None,
    ) -> float:
        """Measures one circuit, with no folding."""
        options = self._run_options.copy()
        options.update({"seed": self._rng, "shots": shots or options["shots"]})
        request = make_request(circuit, observable, **options)
        refuse_list(request.observable, "A PurityExecutor")
        with measure(request, self._inner, resumable=False) as measured:
            cones = measured.by_cone()
        for warning in measured.experiment.warnings:
            warn(warning)
        value, stderr = measured_total(cones, 0)
        result = Expectation(value + measured.constant())
        result.stderr = stderr
        purities, errors = mean_purities([cone.data for cone in cones])
        result.purity = float(purities[0])
        result.purity_stderr = float(errors[0])
        return result


def unwrap_executor(
    executor: ExecutorLike, options: Measuring
) -> tuple[ExecutorLike, Measuring]:
    """Returns the executor behind a ``PurityExecutor``, and the options.

    The wrapper's options count wherever ``options`` has the default.
    """
    if not isinstance(executor, PurityExecutor):
        return executor, options
    defaults = dict(DEFAULTS)
    given = {
        name: value
        for name, value in options.items()
        if type(value) is not type(defaults[name]) or value != defaults[name]
    }
    return executor._inner, cast(Measuring, {**executor._run_options, **given})
