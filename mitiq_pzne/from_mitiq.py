# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Turns the ``factory`` argument into a purity factory, for the entry points.

A call that was ``execute_with_zne`` may keep its Mitiq factory, which lends
its scale factors to the default fit. It then gets the measured values, so that
the lines after the call can read plain ZNE from it.
"""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from mitiq.zne.inference import BatchedFactory, Factory

from .data.common import Record
from .factories import AutoPurityFactory, BaseFactory, checked_settings
from .inference.auto import AutoFitter
from .inference.fitter import DEFAULT_SCALES
from .report.result import Outcome, PZNEResult


class _TolerantFitter(AutoFitter):
    """Goes on where the scales come out equal on a short circuit, as ZNE does.

    The purity alone then mitigates.
    """

    @property
    def least_scales(self) -> int:
        return 1


class BorrowedScales(BaseFactory):
    """The default fit, at the scale factors of a Mitiq factory.

    Journals know it by this name. Its scales may lie below 1, which a user's
    own ``scale_noise`` can serve.
    """

    def __init__(
        self,
        scale_factors: Sequence[float] | None = None,
        shot_list: Sequence[int] | None = None,
    ) -> None:
        scales = tuple(map(float, scale_factors or ()))
        if not all(0 < scale < np.inf for scale in scales):
            raise ValueError(
                "Scale factors must be finite and above 0, but got"
                f" {list(scales)}."
            )
        # Only their number matters to the check of the shots.
        ranks = range(1, len(scales) + 1) if scales else None
        settings = checked_settings(ranks, shot_list)
        settings = replace(settings, chosen_scales=scales or None)
        super().__init__(_TolerantFitter(settings))

    def _arguments(self) -> dict[str, object]:
        return {}


def as_factory(factory: Factory | None, has_data: bool = False) -> BaseFactory:
    """Returns the factory that fits. Mitiq's only lend their scale factors.

    Args:
        factory: What the user passed.
        has_data: Whether the circuits have been run already.
    """
    if factory is None or isinstance(factory, BaseFactory):
        return factory or AutoPurityFactory()
    if not isinstance(factory, Factory):
        raise TypeError(
            "`factory` must be an instance of AutoPurityFactory, PurityFactory"
            f" or PurityExpFactory, or of a Mitiq factory, not {factory!r}."
        )
    return _borrow_scales(factory, has_data)


def from_json(record: Record | None) -> BaseFactory:
    """Rebuilds the factory of a journal or a plan, or makes the default."""
    if record is None:
        return AutoPurityFactory()
    try:
        options = dict(record)
        make: Callable[..., BaseFactory] = BaseFactory.known[
            options.pop("name")
        ]
        return make(**options)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"The saved factory {record!r} cannot be rebuilt. Pass `factory`"
            " to choose the fit yourself."
        ) from error


def _borrow_scales(factory: Factory, has_data: bool) -> BorrowedScales:
    """Makes the default fit at a factory's scales, each of them once.

    Args:
        factory: One of Mitiq's, or a user's subclass.
        has_data: Whether the circuits have been run already.
    """
    if not isinstance(factory, BatchedFactory):
        # Left open, a deep run might end with too few points for its fit.
        return BorrowedScales(None if has_data else DEFAULT_SCALES)
    shots: dict[float, int] = {}
    for scale, count in _calls(factory):
        shots[scale] = shots.get(scale, 0) + count
    shot_list = list(shots.values())
    return BorrowedScales(list(shots), shot_list if all(shot_list) else None)


def fill(factory: Factory | None, outcome: Outcome) -> Outcome:
    """Gives the measured values to a Mitiq factory, if the user passed one.

    Of a list of observables it gets the last, as it would after a loop.

    Returns:
        The outcome, with a note on what the factory now holds.
    """
    if isinstance(outcome, list):
        return [*outcome[:-1], _fill(factory, outcome[-1])]
    return _fill(factory, outcome)


def _fill(factory: Factory | None, result: PZNEResult) -> PZNEResult:
    """Has a Mitiq factory fit one result's values; see ``fill``."""
    if factory is None or isinstance(factory, BaseFactory):
        return result
    diagnostics, name = result.diagnostics, type(factory).__name__
    values = dict(zip(diagnostics.nominal_scales, result.expectation_values))
    try:
        # Its doubts are about its own fit, not about the value returned.
        with warnings.catch_warnings(action="ignore"):
            if isinstance(factory, BatchedFactory):
                factory.run_classical(lambda scale, **_: values[float(scale)])
            else:  # it would ask for scales that were not run
                factory.reset()
                for scale, value in values.items():
                    factory.push({"scale_factor": scale}, value)
            limit = float(factory.reduce())
        outcome = f"It holds plain ZNE on the same data, {limit:.4f}."
    except Exception as error:  # which must not cost the user the result
        outcome = f"Its own fit of the same data failed: {error!r}."
    note = (
        f"{name} does not use the purity, so the value is from"
        f" AutoPurityFactory's fit. {outcome}"
    )
    diagnostics = replace(diagnostics, notes=(*diagnostics.notes, note))
    return replace(result, diagnostics=diagnostics)


def _calls(factory: BatchedFactory) -> list[tuple[float, int]]:
    """Lists the scale factor and the shots, or 0, of a factory's calls.

    Mitiq has no getter for the shots, so a copy is run on made-up values.
    """
    calls: list[tuple[float, int]] = []

    def record(scale: float, shots: int | None = None, **_: object) -> float:
        calls.append((float(scale), shots or 0))
        return 0.0

    try:
        copy.deepcopy(factory).run_classical(record)
    except Exception:  # a subclass that cannot be copied, or run in this way
        return [(float(scale), 0) for scale in factory.get_scale_factors()]
    return calls
