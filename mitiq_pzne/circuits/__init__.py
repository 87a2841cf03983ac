# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Reads and rewrites circuits, in the user's own framework and gate set.

``reading.read_circuit`` returns a ``Frontend``, which holds a circuit as
layers of instructions. The other modules fold, invert, twirl or cut those
layers for the planner. None of them runs a circuit.
"""
