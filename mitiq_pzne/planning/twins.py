# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Draws the twins of an experiment. ``choosing.py`` calls this module."""

from dataclasses import replace

from ..circuits.twins import draw_twins
from ..circuits.walkers import NoTwins
from ..data.limits import Limits
from ..data.paulis import PauliSum, commuting_groups
from ..purity.twins import FloatTwins, MatrixTwins, Twins
from .builder import Builder
from .counts import circuit_budget
from .cutting import subcircuits
from .request import Request, Stream


def twins_builder(
    request: Request,
    estimator: Twins | MatrixTwins | FloatTwins,
    capacity: int | None = None,
) -> Builder:
    """Draws the twins of every block, and stores them in the estimator.

    Args:
        request: The user's arguments.
        estimator: One with no twins drawn yet.
        capacity: The most qubits in a block; ``None`` does not cut.

    Raises:
        NoTwins: If twins cannot stand for the terms, with the reason.
    """
    whole = request.observable or request.executors_observable
    if whole is None or not whole.terms:
        raise NoTwins("the executor does not say which observable it measures")
    drawn = []
    for number, cut in enumerate(subcircuits(request, capacity)):
        observable, measured, groups = whole, None, 1
        if isinstance(estimator, FloatTwins):
            bound = float(sum(map(abs, whole.coefficients)))
            estimator = replace(
                estimator, constant=whole.constant, bound=bound
            )
        else:
            own = sorted(cut.whole.terms)
            observable = PauliSum(
                tuple(whole.terms[term] for term in own),
                tuple(whole.coefficients[term] for term in own),
            )
            reads_all = estimator.measures_state
            measured = sorted(
                cut.whole.qubits if reads_all else observable.support
            )
            groups = len(commuting_groups(observable.terms))
        usual = circuit_budget(estimator.usual_count, groups, Limits())
        count = estimator.count or round(usual)
        rng = request.rng(Stream.TWINS, number)
        drawn.append(
            draw_twins(
                request.frontend, cut.layers, observable, measured, count, rng
            )
        )
    builder = Builder(request, replace(estimator, drawn=(*drawn,)), capacity)
    for block, twins in enumerate(drawn):
        if not builder.scales_alike(block, twins.twins[0].gates):
            raise NoTwins("`scale_noise` treats a twin unlike the circuit")
    return builder
