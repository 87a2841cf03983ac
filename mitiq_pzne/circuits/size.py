# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Limits how large a circuit may become.

Whatever unrolls or folds a circuit calls ``check_size`` before doing the work.
"""

# A circuit of this many gates takes about a gigabyte while it is twirled.
MAX_GATES = 2_000_000
# Far past any scale at which a device keeps a signal.
MAX_SCALE = 10_000


def check_size(count: int, scale: float = 1.0) -> None:
    """Refuses ``count`` gates if they, or their scaled copy, are too many."""
    if count * scale <= MAX_GATES and scale <= MAX_SCALE:
        return
    if count > MAX_GATES:
        raise ValueError(
            f"The circuit unrolls to at least {count:,} gates, but the limit"
            f" is {MAX_GATES:,}. Use a shorter circuit."
        )
    raise ValueError(
        f"At the scale factor {scale:,.10g} the circuit would have"
        f" {count * scale:,.0f} gates, but the limits are {MAX_GATES:,} gates"
        f" and scale {MAX_SCALE:,}. Use smaller scale factors, or a shorter"
        " circuit."
    )
