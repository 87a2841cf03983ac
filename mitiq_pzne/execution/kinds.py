# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Finds the subclass of ``Results`` for a result or for an experiment.

The runner, the journal and ``combine_results`` read every result through here.
"""

from ..data.tasks import NO_SCALE
from ..planning.experiment import Experiment
from .containers import Unusable, unwrap
from .counts import Counts
from .matrices import DensityMatrices
from .numbers import Floats, Pairs
from .results import Kind

# In the order in which return annotations are matched: a pair's names floats.
KINDS: tuple[Kind, ...] = (Pairs, Counts, DensityMatrices, Floats)


def kind_of(raw: object) -> Kind | None:
    """Returns the kind of an unwrapped result, or ``None`` if it has none."""
    return next((kind for kind in KINDS if kind.recognises(raw)), None)


def kind_for(experiment: Experiment) -> Kind:
    """Returns the kind of result that an experiment's estimator reads."""
    return next(k for k in KINDS if k.name == experiment.estimator.reads)


def describe(raw: object) -> str:
    """Says what an executor returned, in words for an error message."""
    if isinstance(raw, Unusable):
        return raw.cause
    kind, shape = kind_of(raw), getattr(raw, "shape", None)
    words = kind.description if kind else f"a {type(raw).__name__}"
    return f"{words} of shape {shape}" if shape else words


def read_result(raw: object, experiment: Experiment, index: int) -> object:
    """Checks what the executor returned for task ``index``.

    Returns:
        The result, in the standard form of its kind.

    Raises:
        ValueError: Naming the circuit, if the result cannot be its own.
    """
    task, kind = experiment.tasks[index], kind_for(experiment)
    raw = unwrap(raw)
    try:
        if isinstance(raw, Unusable):
            raise ValueError(f"it is {raw.cause}")
        if not kind.recognises(raw):
            raise ValueError(f"it is {describe(raw)}, not {kind.description}")
        return kind.read(raw, experiment, task)
    except ValueError as error:
        where: str = task.role
        if task.scale != NO_SCALE:
            where += f" at scale {experiment.scale_factors[task.scale]:g}"
        raise ValueError(
            f"The result of circuit {index} ({where}) cannot be used: {error}."
        ) from None
