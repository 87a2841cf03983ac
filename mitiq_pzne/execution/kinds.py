# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The kinds of result that an executor can return, one type each."""

from ..data.tasks import NO_SCALE
from ..planning.experiment import Experiment
from ..purity.base import KindName
from .containers import Unusable, unwrap
from .counts import COUNTS
from .matrices import MATRIX
from .numbers import FLOAT, PAIR
from .results import AnyKind

# In the order in which return annotations are matched: a pair's names floats.
KINDS: tuple[AnyKind, ...] = (PAIR, COUNTS, MATRIX, FLOAT)
_BY_NAME = {kind.name: kind for kind in KINDS}


def kind_of(raw: object) -> AnyKind | None:
    """The kind of what an executor returned, judged by the object itself."""
    return next((kind for kind in KINDS if kind.recognises(raw)), None)


def kind_named(name: KindName) -> AnyKind:
    return _BY_NAME[name]


def kind_for(experiment: Experiment) -> AnyKind:
    """The kind of result that an experiment's estimator works from."""
    return _BY_NAME[experiment.estimator.reads]


def describe(raw: object) -> str:
    """What an executor returned, in words for an error."""
    if isinstance(raw, Unusable):
        return raw.cause
    kind, shape = kind_of(raw), getattr(raw, "shape", None)
    words = kind.description if kind else f"a {type(raw).__name__}"
    return f"{words} of shape {shape}" if shape else words


def read_result(raw: object, experiment: Experiment, index: int) -> object:
    """The result of one task, checked and in the form of its kind.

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
