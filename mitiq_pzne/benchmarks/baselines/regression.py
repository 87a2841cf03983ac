# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs Clifford data regression on Mitiq's training circuits, for ``sweep``.

Mitiq rounds Z rotations, and wants circuits with no other free angle. Writing
a gate that way would multiply its noise. So Mitiq is shown a list of the
circuit's angles, and each gate stays one gate with the angles it gets back.
"""

from collections.abc import Iterator

import cirq
import numpy as np
from mitiq.cdr import generate_training_circuits

from ...circuits.frontend import Layers, Op
from ...data.common import Array, draw_seed
from ..engines import term_values
from ..frames import ideal_steps
from .bench import Bench, Estimates, Probe

# The fraction of the angles that stay free, and the scales to run at. The
# first fraction is Mitiq's default. Only a small circuit allows the second,
# since the cost of the ideal values grows exponentially with the free angles.
_TRAININGS = {
    "10% free": (0.1, (1,)),
    "50% free": (0.5, (1,)),
    "50% free, scales 1,3": (0.5, (1, 3)),
}
# Mitiq's number of training circuits. They are those with the largest ideal
# values among the candidates, since one whose value is 0 teaches little.
_CIRCUITS, _CANDIDATES = 10, 20
_ROTATIONS = {
    cirq.XPowGate: cirq.rx,
    cirq.YPowGate: cirq.ry,
    cirq.ZPowGate: cirq.rz,
}
# Keeps a half turn from being taken for a Pauli gate, which may be noiseless.
_NUDGE = 1e-6
# Training values with less spread than this cannot fix a slope.
_MIN_SPREAD = 0.05


def _angles(gate: cirq.Gate) -> list[float]:
    """The angles of a one-qubit gate, in half turns."""
    if isinstance(gate, cirq.PhasedXZGate):
        axis = float(gate.axis_phase_exponent)
        return [-axis, float(gate.x_exponent), axis + float(gate.z_exponent)]
    if isinstance(gate, cirq.XPowGate | cirq.YPowGate | cirq.ZPowGate):
        return [float(gate.exponent)]
    return []


def _with_angles(gate: cirq.Gate, angles: Iterator[float]) -> cirq.Gate:
    """The same kind of gate, with the next of some angles."""
    if isinstance(gate, cirq.PhasedXZGate):
        before, x, after = next(angles), next(angles), next(angles)
        return cirq.PhasedXZGate(
            x_exponent=x,
            z_exponent=before + after,
            axis_phase_exponent=-before,
        )
    for kind, rotation in _ROTATIONS.items():
        if isinstance(gate, kind):
            return rotation(np.pi * next(angles) + _NUDGE)
    return gate


def training_circuits(bench: Bench, fraction: float) -> Iterator[Layers]:
    """Yields copies of the circuit, with most angles made Clifford."""
    layers = bench.layers
    ops = [op for layer in layers for op in layer]
    listed = cirq.Circuit.from_moments(
        cirq.Moment(
            cirq.rz(np.pi * angle).on(cirq.LineQubit(index))
            for index, angle in enumerate(
                angle for op in ops for angle in _angles(op.native.gate)
            )
        )
    )

    def rewritten(op: Op, angles: Iterator[float]) -> Op:
        gate = _with_angles(op.native.gate, angles)
        return Op(gate.on(*op.native.qubits), op.qubits)

    seed = draw_seed(bench.rng)
    for copy in generate_training_circuits(
        listed, _CANDIDATES, fraction, random_state=seed
    ):
        angles = (op.gate.exponent for op in copy.all_operations())
        yield [[rewritten(op, angles) for op in layer] for layer in layers]


def _ideal(bench: Bench, layers: Layers) -> Array:
    """Each term's value with no noise."""
    width = bench.frontend.indexing.width
    circuit = cirq.Circuit.from_moments(*map(bench.frontend.step, layers))
    return term_values(ideal_steps(circuit), width, bench.observable.terms)


def regressed(noisy: Array, ideals: Array, intercept: bool) -> float:
    """Applies Mitiq's linear fit; NaN if the training values cannot fix it.

    Args:
        noisy: Values as circuits × scales, with the circuit of interest first.
        ideals: Those of the other circuits, with no noise.
        intercept: Whether the fit has a constant.
    """
    if np.ptp(ideals if intercept else np.append(ideals, 0)) < _MIN_SPREAD:
        return np.nan
    if intercept:
        noisy = np.column_stack([noisy, np.ones(len(noisy))])
    return float(noisy[0] @ np.linalg.lstsq(noisy[1:], ideals)[0])


def experiments(bench: Bench) -> Iterator[Estimates]:
    """Runs each kind of training, and fits with and without a constant."""
    chosen, size = {}, abs(bench.weights).sum()
    for fraction in dict.fromkeys(free for free, _ in _TRAININGS.values()):
        candidates = [
            (float(_ideal(bench, layers) @ bench.weights), layers)
            for layers in training_circuits(bench, fraction)
        ]
        candidates.sort(key=lambda pair: -abs(pair[0]))
        chosen[fraction] = candidates[:_CIRCUITS]
    for name, (fraction, scales) in _TRAININGS.items():
        ideals = np.array([ideal for ideal, _ in chosen[fraction]])
        # Half of the shots go to the circuit of interest.
        circuits = [(bench.layers, _CIRCUITS)]
        circuits += [(layers, 1) for _, layers in chosen[fraction]]
        found, count = bench.measure(
            [
                Probe(bench.folded(layers, scale), weight)
                for layers, weight in circuits
                for scale in scales
            ]
        )
        totals = np.array(found) @ bench.weights
        runs = totals.T.reshape(-1, len(circuits), len(scales))
        fits = {
            f"{name}, {label}": np.clip(
                [regressed(run, ideals, intercept) for run in runs],
                -size,
                size,
            )
            for label, intercept in (("line", True), ("ratio", False))
        }
        yield Estimates(fits, count)
