# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""A circuit both wide and deep: 100 qubits, 2,376 CZ gates. Needs Stim.

A spin is scrambled over dozens of qubits and brought back, so its ideal value
is known. No light cone is narrow enough for the state's purity, and pZNE
measures the noise with twins.
"""

import cirq
import numpy as np
from stim_device import stim_executor

from mitiq_pzne import run_pzne

WIDTH, STEPS = 100, 12

q, rng = cirq.LineQubit.range(WIDTH), np.random.default_rng(1)
bonds = [
    cirq.Moment(map(cirq.CZ, q[first::2], q[first + 1 :: 2]))
    for first in (0, 1)
]
turns = [
    cirq.Moment((cirq.H, cirq.X**0.5)[rng.integers(2)](one) for one in q)
    for _ in range(STEPS)
]
circuit = cirq.Circuit(
    [[turn, bonds] for turn in turns],
    [[bonds[::-1], turn**-1] for turn in turns[::-1]],
)

# The inverse gates that folding adds err less than the circuit's own.
executor = stim_executor(0.0008, inverse_chance=0.0003)
result = run_pzne(circuit, executor, cirq.Z(q[50]), shots=300_000, seed=1)
print(f"Ideal: 1\n{result}")
