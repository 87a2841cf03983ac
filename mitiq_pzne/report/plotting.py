# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the picture of one result, for ``PZNEResult.plot``."""

from collections.abc import Sequence
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.summary import Summary

_INCHES = 9, 3.6
# The fitted curves: their points, and how far they run past the last scale.
_POINTS, _MARGIN = 60, 1.05


def plot_summary(
    summary: Summary, zne: float | None, axes: Sequence[Axes] | None
) -> Figure:
    """Draws the values and the purities against the measured noise.

    Args:
        summary: The fit and its data.
        zne: Plain ZNE's value on those data, to mark beside pZNE's.
        axes: The two axes to draw on; by default those of a new figure.
    """
    if axes is None:
        _, axes = plt.subplots(1, 2, figsize=_INCHES, layout="constrained")
    if np.shape(np.array(axes, dtype=object)) != (2,):
        raise ValueError(
            "`axes` must be two Matplotlib axes: the value's and the purity's."
        )
    noise = summary.noise
    grid = np.linspace(0, _MARGIN * noise.max(), _POINTS)
    names = "Expectation value", summary.purity_name.capitalize()
    panels = (
        (summary.values, summary.value_errors, summary.curve),
        (summary.purities, summary.purity_errors, summary.purity_curve),
    )
    for ax, name, (points, errors, curve) in zip(axes, names, panels):
        ax.plot(grid, [curve(x) for x in grid], "C0--", label="fit")
        ax.errorbar(
            noise, points, errors, fmt="C0o", capsize=3, label="measured"
        )
        nominal = "at the nominal scale"
        ax.plot(summary.scales, points, "x", color="0.5", label=nominal)
        ax.set(xlabel="Noise scale, measured by the purity", ylabel=name)
        ax.grid(alpha=0.3)
    # The interval need not be centred on the value.
    value, label = summary.value, "pZNE, 95% interval"
    margins = abs(np.array(summary.interval) - value)[:, None]
    axes[0].errorbar(0, value, margins, fmt="C3D", capsize=4, label=label)
    if zne is not None:
        axes[0].plot(0, zne, "s", c="0.3", fillstyle="none", label="plain ZNE")
    axes[0].legend(fontsize="small")
    return cast(Figure, axes[0].figure)
