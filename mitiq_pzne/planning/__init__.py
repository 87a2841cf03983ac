# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Decides which circuits to run, and with how many shots. It runs nothing.

Start at ``rounds.py``. ``choosing.py`` picks the method, ``allocation.py``
shares out the shots, and ``builder.py`` turns each task into a circuit.
"""
