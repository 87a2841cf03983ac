# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Compares pZNE with Mitiq's factories, at equal shots and with equal care.

``compare_with_zne`` is public. The benchmarks call it, and also its parts.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import Any

import cirq
import numpy as np
from mitiq import QPROGRAM
from mitiq.zne.inference import (
    ExpFactory,
    ExtrapolationError,
    Factory,
    LinearFactory,
    RichardsonFactory,
)
from mitiq.zne.scaling import fold_gates_at_random
from tabulate import tabulate

from ..circuits.frontend import ScaleNoise, gates
from ..data.common import Array, Record, check_count, draw_seed
from ..execution.calling import ExecutorLike
from ..inference.summary import measured_total
from ..mitigation import measure
from ..planning.arguments import (
    LightConeChoice,
    ObservableLike,
    PurityChoice,
    ReadoutChoice,
    make_request,
)
from ..planning.request import Request
from ..purity.values import ValuesOnly
from ..pzne import run_pzne
from ..report.result import PZNEResult

PZNE, RAW = "pZNE", "unmitigated"
DEFAULT = "Richardson 1,2,3 (Mitiq's default)"
_SCALES = ((1.0, 2.0, 3.0), (1.0, 3.0, 5.0))
_MAX_IDEAL_QUBITS = 20


@dataclass(frozen=True)
class Comparison:
    """Each method's estimates over repeated runs. Print it.

    Attributes:
        ideal: The true value.
        estimates: By method. NaN is a fit that raised an error.
        intervals: pZNE's 95% interval in each run.
        size: The most that the observable can differ from its constant.
        circuits: The most circuits that one run of each method took.
    """

    ideal: float
    estimates: Mapping[str, tuple[float, ...]]
    intervals: tuple[tuple[float, float], ...]
    size: float
    circuits: Mapping[str, int] = field(default_factory=dict)

    def _errors(self, method: str) -> Array:
        """The errors of the runs that did not fail."""
        errors = np.array(self.estimates[method]) - self.ideal
        return errors[abs(errors) <= 2 * self.size]

    def failures(self, method: str) -> int:
        """Counts runs with no answer, or one off by over the whole range."""
        return len(self.estimates[method]) - len(self._errors(method))

    def rmse(self, method: str) -> float:
        """Computes the RMSE. Failed runs are left out, which flatters it."""
        errors = self._errors(method)
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.inf

    def bias(self, method: str) -> float:
        """Computes the mean error of the runs that did not fail."""
        errors = self._errors(method)
        return float(errors.mean()) if len(errors) else float("nan")

    @property
    def coverage(self) -> float:
        """The share of pZNE's intervals that hold the ideal value."""
        holds = [low <= self.ideal <= high for low, high in self.intervals]
        return float(np.mean(holds))

    def __str__(self) -> str:
        rows = [
            (m, self.rmse(m), self.bias(m), self.failures(m))
            for m in self.estimates
        ]
        table = tabulate(
            sorted(rows, key=lambda row: row[1]),
            ["method", "RMSE", "bias", "failures"],
            floatfmt=".4f",
        )
        return (
            f"Ideal value: {self.ideal:.4f}\n"
            f"Runs of each method: {len(self.intervals)}\n\n{table}\n\n"
            f"pZNE's 95% interval covered it in {self.coverage:.0%} of runs."
        )


def compare_with_zne(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike,
    *,
    shots: int = 100_000,
    repeats: int = 10,
    ideal: float | None = None,
    seed: int | None = None,
    factory: Factory | None = None,
    purity: PurityChoice = "auto",
    scale_noise: ScaleNoise = fold_gates_at_random,
    twirl: bool = True,
    readout: ReadoutChoice = "auto",
    light_cone: LightConeChoice = "auto",
) -> Comparison:
    """Runs pZNE and Mitiq's factories on your circuit, and scores them.

    The baselines are the Richardson, linear and exponential factories, the
    last with and without its asymptote, each at scales 1, 2, 3 and 1, 3, 5.
    They get the same total of shots, twirling, readout correction and
    interleaving, and spend nothing on measuring the noise. Each repeat costs
    3 × ``shots``.

    Args:
        circuit, executor, observable: As for ``run_pzne``, with an executor
            that returns counts.
        shots: The total for one run of one method.
        repeats: How many runs to score.
        ideal: The true value; by default it is simulated, for up to 20 qubits.
        seed: Makes the plans reproducible.
        factory, purity: For pZNE alone.
        scale_noise, twirl, readout, light_cone: For all methods.

    Returns:
        Every method's estimates. Print it for a table of their errors.
    """
    check_count("repeats", repeats or 0, 1)
    if observable is None:
        raise ValueError(
            "A comparison needs an `observable`, and an executor that returns"
            " counts."
        )
    common: Record = {
        "scale_noise": scale_noise,
        "twirl": twirl,
        "readout": readout,
        "shots": shots,
        "light_cone": light_cone,
    }
    request = make_request(circuit, observable, **common)
    paulis = request.observable
    assert paulis is not None
    ideal = ideal_value(request) if ideal is None else ideal
    rng = np.random.default_rng(seed)
    estimates: dict[str, list[float]] = {}
    circuits: dict[str, int] = {}
    intervals = []

    def keep(found: dict[str, float], count: int) -> None:
        for method, value in found.items():
            estimates.setdefault(method, []).append(value)
            circuits[method] = max(circuits.get(method, 0), count)

    for _ in range(repeats):
        ours = common | {"factory": factory, "purity": purity, "seed": rng}
        result = run_quietly(circuit, executor, observable, **ours)
        keep({PZNE: result.value}, result.diagnostics.circuits)
        intervals.append(result.interval)
        # A cut has fewer noisy gates, so the baselines get it too.
        was_cut = result.diagnostics.cone_widths != (len(request.qubits),)
        if was_cut and light_cone == "auto":
            request = replace(request, light_cone=True)
        for scales in _SCALES:
            baseline = replace(request, seed=draw_seed(rng, bits=63))
            values, count = plain_values(baseline, executor, scales)
            keep(mitiq_fits(scales, values, paulis.constant), count)
    return Comparison(
        ideal,
        MappingProxyType({m: tuple(runs) for m, runs in estimates.items()}),
        tuple(intervals),
        float(np.abs(paulis.coefficients).sum()),
        MappingProxyType(circuits),
    )


def run_quietly(
    circuit: QPROGRAM,
    executor: ExecutorLike,
    observable: ObservableLike | None,
    **options: Any,
) -> PZNEResult:
    """Calls ``run_pzne`` with no progress bar and no warnings."""
    with warnings.catch_warnings(action="ignore"):
        return run_pzne(
            circuit, executor, observable, progress=False, **options
        )


def plain_values(
    request: Request, executor: ExecutorLike, scales: tuple[float, ...]
) -> tuple[list[float], int]:
    """Measures only the observable, with the shots even over the scales.

    Returns:
        Its value at each scale, and how many circuits that took.
    """
    request = replace(request, scale_factors=scales, estimator=ValuesOnly())
    quiet = warnings.catch_warnings(action="ignore")
    with quiet, measure(request, executor, progress=False) as measured:
        cones, constant = measured.by_cone(), measured.constant()
    circuits = measured.experiment.circuits
    totals = (measured_total(cones, scale) for scale in range(len(scales)))
    return [constant + value for value, _ in totals], circuits


def mitiq_fits(
    scales: tuple[float, ...], values: list[float], asymptote: float
) -> dict[str, float]:
    """Extrapolates one set of values with each of Mitiq's factories.

    Args:
        scales: The noise scale factors.
        values: The expectation value at each of them.
        asymptote: The value at infinite noise, for the fit that takes one.

    Returns:
        The zero-noise value by the name of the method, or NaN if its fit
        fails. At scales 1, 3, 5, the unmitigated value is included.
    """
    fits: dict[str, Callable[..., float]] = {
        "Richardson": RichardsonFactory.extrapolate,
        "linear": LinearFactory.extrapolate,
        "exponential": ExpFactory.extrapolate,
        "exponential with asymptote": partial(
            ExpFactory.extrapolate, asymptote=asymptote
        ),
    }
    found = {RAW: values[0]} if scales == _SCALES[1] else {}
    for name, fit in fits.items():
        method = f"{name} {','.join(f'{s:g}' for s in scales)}"
        try:
            # Three parameters through three points always draw a warning.
            with warnings.catch_warnings(action="ignore"):
                value = float(fit(scales, values))
        except ExtrapolationError:
            value = float("nan")
        found[DEFAULT if DEFAULT.startswith(method) else method] = value
    return found


def ideal_value(request: Request) -> float:
    """Simulates the observable's value on the noiseless state."""
    frontend, qubits = request.frontend, request.qubits
    observable = request.observable
    assert observable is not None
    if len(qubits) > _MAX_IDEAL_QUBITS:
        raise ValueError(
            f"{len(qubits)} qubits are too many to simulate. Pass `ideal`."
        )
    axis = {qubit: i for i, qubit in enumerate(qubits)}
    state = cirq.one_hot(
        index=(0,) * len(qubits), shape=(2,) * len(qubits), dtype=complex
    )
    for op in gates(frontend.layers):
        if len(matrices := frontend.unitaries(op)) != 1:
            raise ValueError(
                f"The gate {frontend.name(op)} has no fixed matrix. Pass"
                " `ideal`."
            )
        gate = matrices[0].reshape([2] * 2 * len(op.qubits))
        state = cirq.targeted_left_multiply(
            gate, state, [axis[q] for q in op.qubits]
        )
    total = observable.constant
    for term, weight in zip(observable.terms, observable.coefficients):
        image = state
        for qubit, letter in term:
            image = cirq.targeted_left_multiply(
                cirq.unitary(getattr(cirq, letter)), image, [axis[qubit]]
            )
        total += weight * np.vdot(state, image).real
    return float(total)
