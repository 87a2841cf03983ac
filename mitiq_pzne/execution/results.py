# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What every kind of result provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from ..data.common import Record
from ..data.limits import Limits
from ..data.tasks import Task
from ..planning.builder import Builder
from ..planning.experiment import Design
from ..planning.request import Request
from ..purity.base import KindName
from .measurements import Measurements

_Result = TypeVar("_Result")


class Round(NamedTuple):
    """The design so far, and what turns its tasks into circuits."""

    builder: Builder
    design: Design


class ResultKind(ABC, Generic[_Result]):
    """How one kind of result is read, stored, planned for and estimated.

    Attributes:
        name: What an estimator's ``reads`` knows it by.
        description: What errors call it.
        annotation: A pattern for the return annotations that promise it.
        is_number: Whether the executor measures an observable of its own.
    """

    name: ClassVar[KindName]
    description: ClassVar[str]
    annotation: ClassVar[str]
    is_number: ClassVar[bool] = False

    @abstractmethod
    def recognises(self, raw: object) -> bool:
        """Whether an executor's return value is of this kind."""

    @abstractmethod
    def read(self, raw: object, design: Design, task: Task) -> _Result:
        """Checks a recognised value, and puts it in one form.

        Raises:
            ValueError: With a clause that says what is wrong with it.
        """

    @abstractmethod
    def to_record(self, result: _Result) -> Record:
        """The fields that hold a result in a journal."""

    @abstractmethod
    def from_record(
        self, record: Record, design: Design, task: Task
    ) -> _Result:
        """The inverse of ``to_record``, with the checks of ``read``."""

    def check(self, request: Request) -> None:
        """Refuses what this kind cannot serve, before any shot is spent."""

    @abstractmethod
    def first_round(
        self, request: Request, limits: Limits, adaptive: bool = True
    ) -> Round:
        """Plans with no results. Unless ``adaptive``, no round may follow."""

    @abstractmethod
    def next_round(
        self, last: Round, results: Sequence[_Result], limits: Limits
    ) -> Round:
        """Plans on from the results of a design that was not final."""

    @abstractmethod
    def measurements(
        self, design: Design, results: Sequence[_Result]
    ) -> Measurements[_Result]:
        """Makes the results ready for estimation."""


AnyKind = ResultKind[Any]
