# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What the purity factories share: a run of the whole experiment."""

from typing import ClassVar, Self

from mitiq import QPROGRAM
from mitiq.zne.scaling import fold_gates_at_random

from ..circuits.frontend import ScaleNoise
from ..circuits.observables import refuse_list
from ..execution.calling import ExecutorLike
from ..mitigation import mitigate, request_for
from ..planning.arguments import ObservableLike
from ..purity_executor import DEFAULTS, unwrap_executor
from .numbers import NumberFactory


class BaseFactory(NumberFactory):
    """A Mitiq factory that also measures the purity at each scale.

    Attributes:
        known: Every factory by its name, for those that a file names.
    """

    known: ClassVar[dict[str, type["BaseFactory"]]] = {}

    def __init_subclass__(cls) -> None:
        BaseFactory.known.setdefault(cls.__name__, cls)

    def run(
        self,
        qp: QPROGRAM,
        executor: ExecutorLike,
        observable: ObservableLike | None = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> Self:
        """Measures values and purities.

        Pass a ``PurityExecutor`` to set more options.
        """
        self.reset()
        executor, options = unwrap_executor(executor, DEFAULTS)
        request = request_for(
            self.fitter, qp, observable, scale_noise, num_to_average, options
        )
        refuse_list(request.observable, "A factory")
        mitigate(request, executor, self)
        return self
