# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Applies a Cirq noise model to many circuits that share their moments.

``CirqExecutor`` calls this. A model of a real device searches its tables for
every gate, which takes about a second for each circuit. But it treats each
moment by itself, so the outcome for a moment can be kept.
"""

from contextlib import suppress

import cirq

_CACHED_MOMENTS = 20_000  # bounds the memory of a long session


# The noisy moments of a circuit of two moments.
MomentCache = dict[tuple[cirq.Moment, cirq.Moment], list[cirq.Moment]]


def with_model_noise(
    circuit: cirq.AbstractCircuit, model: cirq.NoiseModel, cache: MomentCache
) -> cirq.Circuit:
    """Adds a model's noise as ``Circuit.with_noise`` does, but faster.

    Args:
        circuit: The circuit to run.
        model: The noise. A model other than Cirq's device models may have a
            memory, so it is always shown the whole circuit.
        cache: What the model made of earlier moments. It is added to.
    """
    is_cirqs = type(model).__module__.startswith("cirq")
    if is_cirqs and isinstance(
        model, cirq.devices.NoiseModelFromNoiseProperties
    ):
        if len(cache) > _CACHED_MOMENTS:
            cache.clear()
        # Idle qubits relax too, so the model is first shown every qubit.
        first = cirq.Moment(cirq.I.on_each(sorted(circuit.all_qubits())))
        start = len(_noisy((first, cirq.Moment()), model, cache))
        noisy = [
            new
            for moment in circuit
            for new in _noisy((first, moment), model, cache)[start:]
        ]
    else:
        noisy = list(circuit.unfreeze(copy=False).with_noise(model))
    moments, measured = [], set[cirq.Qid]()
    for moment in noisy:
        # Noise after a measurement cannot change it.
        moments.append(moment.without_operations_touching(measured))
        for op in moment:
            if isinstance(op.gate, cirq.MeasurementGate):
                measured.update(op.qubits)
    return cirq.Circuit.from_moments(*moments)


def _noisy(
    pair: tuple[cirq.Moment, cirq.Moment],
    model: cirq.NoiseModel,
    cache: MomentCache,
) -> list[cirq.Moment]:
    with suppress(KeyError, TypeError):  # not seen yet, or with no hash
        return cache[pair]
    noisy = list(cirq.Circuit.from_moments(*pair).with_noise(model))
    with suppress(TypeError):
        cache[pair] = noisy
    return noisy
