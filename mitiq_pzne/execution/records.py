# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Writes and reads the journal's text format, which has a JSON object a line.

A header comes first. Then each round has a line with the experiment so far,
under the key "design", and a line for each job record ("ticket") and result.
``Journal`` and ``Plan.save`` call this module. See docs/journal.md.
"""

import codecs
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..data.common import Record
from ..data.samples import Samples
from ..data.tasks import NO_SCALE, Task
from ..planning.experiment import Experiment, UnknownEstimator
from ..planning.precision import Stage
from .kinds import kind_for
from .results import AnyResults

FORMAT, VERSION = "mitiq-pzne", 3
# From this version on, a header has the device's options, an Estimator counts
# as a device, and a task's checksum covers the run's identity.
OPTIONS_VERSION = 3

_HEADER_START = f'{{"format":"{FORMAT}"'.encode()
_EXPERIMENT_START = b'{"design"'
# More bad lines than this have a common cause, which deleting would not mend.
_MAX_FAULTS = 5
# What reading a line with a wrong or missing part can raise.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError)

_DELETE = (
    "Delete that line and repeat the call that wrote the journal. Only that"
    " line's circuit is run again."
)
_RESTORE = (
    "Restore that line from a copy of the file, and delete nothing. If there"
    " is no copy, keep the file for its raw results, and run again with"
    " another path."
)


class Header(NamedTuple):
    """A journal's first line.

    Attributes:
        identity: What must be the same for a call to resume the journal.
        factory: The fit that the call used, if it made one.
        version: That of the format.
    """

    identity: Record
    factory: Record | None
    version: int = VERSION

    def record(self) -> Record:
        """Returns the line as a JSON object."""
        return {
            "format": FORMAT,
            "version": self.version,
            "experiment": self.identity,
            "factory": self.factory,
        }


@dataclass
class Contents:
    """What a journal holds.

    Attributes:
        header: Its first line.
        experiment: The tasks of every round so far.
        scaling: The digest of the folded circuits.
        stage: The experiment's budget, in a run that aims at a precision. The
            results of its earlier stages stay in the file, but not here.
        results: The results so far, by the index of their task.
        job_records: The latest record of each task that was sent to a queue.
        unmatched: The lines of tasks that no experiment lists, by line number.
            They wait for a lost experiment to be planned again.
    """

    header: Header | None = None
    experiment: Experiment | None = None
    scaling: str | None = None
    stage: Stage | None = None
    results: dict[int, object] = field(default_factory=dict)
    job_records: dict[int, Record] = field(default_factory=dict)
    unmatched: dict[int, Record] = field(default_factory=dict)

    @property
    def has_results(self) -> bool:
        """Whether any circuit has been run, in this stage or an earlier."""
        is_later = self.stage is not None and self.stage.number > 0
        return bool(self.results or self.unmatched) or is_later

    def ordered_results(self) -> list[object]:
        """Lists the result of each task. None may be missing."""
        return [self.results[index] for index in range(len(self.results))]

    def analyse(self, warnings: Iterable[str] = ()) -> AnyResults:
        """Readies all results for estimation, adding warnings of the call."""
        assert self.experiment is not None
        experiment = self.experiment.with_warnings(warnings)
        if stage := self.stage:
            experiment = replace(
                experiment,
                probes=experiment.probes + stage.earlier_circuits,
                probe_shots=experiment.probe_shots + stage.earlier_shots,
            )
        return kind_for(experiment)(experiment, self.ordered_results())

    def experiment_record(self) -> Record:
        """Returns the line that lists the tasks."""
        assert self.experiment is not None
        record = {"design": self.experiment.to_json(), "scaling": self.scaling}
        return record | ({"stage": self.stage._asdict()} if self.stage else {})

    def enter(self, stage: Stage | None) -> None:
        """Sets the stage, and forgets the one before if it is a new one."""
        if stage and stage.number > (self.stage.number if self.stage else 0):
            self.experiment = None
            self.results, self.job_records, self.unmatched = {}, {}, {}
        self.stage = stage

    def task_record(self, index: int, body: Record) -> Record:
        """Returns a line about one task, with its checksum."""
        assert self.experiment is not None
        checksum = self._checksum(self.experiment.tasks[index])
        return {"task": index, **body, "of": checksum}

    def result_record(self, index: int, result: object) -> Record:
        """Returns the line that holds a task's result."""
        assert self.experiment is not None
        body = kind_for(self.experiment).to_record(result)
        return self.task_record(index, body)

    def records(self) -> Iterator[Record]:
        """Yields the lines of a journal with these contents."""
        if self.header is None or self.experiment is None:
            return
        yield self.header.record()
        yield self.experiment_record()
        for index, job_record in self.job_records.items():
            yield self.task_record(index, {"ticket": job_record})
        for index, result in self.results.items():
            yield self.result_record(index, result)

    def _checksum(self, task: Task) -> str:
        """Computes the checksum that ties a line to its task and its run."""
        run = b""
        if self.header and self.header.version >= OPTIONS_VERSION:
            run = _json(self.header.identity)
        return f"{zlib.crc32(run + _json(task)):08x}"

    def add_line(self, number: int, record: Record) -> bool:
        """Takes in a line after the header. A task's line is left unmatched.

        Returns:
            False for a header or an experiment of another run.
        """
        if "format" in record:
            return False
        if "design" in record:
            experiment = Experiment.from_json(record["design"])
            self.enter(Stage(**record["stage"]) if "stage" in record else None)
            if self.experiment and not _extends(experiment, self.experiment):
                return False
            self.experiment, self.scaling = experiment, record["scaling"]
            return True
        index = record["task"]
        if not isinstance(index, int) or index < 0:
            raise KeyError("no such task")
        tasks = self.experiment.tasks if self.experiment else ()
        has_checksum = index < len(tasks) and "of" in record
        if has_checksum and record["of"] != self._checksum(tasks[index]):
            raise ValueError(
                "its checksum is that of another circuit or another run"
            )
        self.unmatched[number] = record
        return True

    def fits_unmatched(self, experiment: Experiment) -> bool:
        """Tells whether the unmatched lines were written for these tasks."""
        header = self.header
        if self.unmatched and header and header.version < VERSION:
            # A checksum holds only the index of a scale, and older releases
            # numbered the scales in the user's order.
            scales = tuple(header.identity["scale_factors"])
            if scales != experiment.scale_factors:
                return False
        return all(
            record.get("of") == self._checksum(experiment.tasks[index])
            if (index := record["task"]) < len(experiment.tasks)
            else not experiment.final
            for record in self.unmatched.values()
        )

    def match_results(
        self, name: str, lines: list[int] | None = None
    ) -> list[ValueError]:
        """Reads the unmatched lines whose tasks the experiment now lists.

        Args:
            name: That of the journal, for error messages.
            lines: The numbers of the lines to try; by default all.

        Returns:
            An error for each line that is damaged.
        """
        experiment, faults = self.experiment, []
        for line in lines or list(self.unmatched):
            index = self.unmatched[line]["task"]
            if experiment is None or index >= len(experiment.tasks):
                continue
            record = self.unmatched.pop(line)
            try:
                if "ticket" in record:
                    self.job_records[index] = dict(record["ticket"])
                elif "rejected" not in record:
                    self.results[index] = kind_for(experiment).from_record(
                        record, experiment, experiment.tasks[index]
                    )
            except _DAMAGE as error:
                faults.append(_damaged(line, name, repr(error), _DELETE))
        return faults


def rejected_body(raw: object) -> Record:
    """Writes an unreadable result as text, for its owner to recover."""
    if isinstance(raw, Samples):
        raw = raw.to_counts()
    with np.printoptions(threshold=np.iinfo(int).max):
        text = repr(dict(raw) if isinstance(raw, Mapping) else raw)
    return {"rejected": text}


def encode(record: Record) -> bytes:
    """Writes one line."""
    return _json(record) + b"\n"


def _json(value: object) -> bytes:
    return json.dumps(
        value, separators=(",", ":"), allow_nan=False, default=_python_scalar
    ).encode()


def _python_scalar(value: object) -> object:
    """Converts a NumPy scalar, which ``json`` does not take."""
    if not isinstance(value, np.generic):
        raise TypeError(
            f"A {type(value).__name__} cannot be written to a journal."
        )
    return value.item()


def decode(data: bytes, name: str) -> tuple[Contents, int]:
    """Reads a journal.

    Args:
        data: The whole file.
        name: Its name, for error messages.

    Returns:
        Its contents, and the length of the part before any torn last line.

    Raises:
        ValueError: If it is damaged or no journal, with what to do about it.
    """
    contents, end = Contents(), 0
    faults: list[ValueError] = []
    lines = data.splitlines(keepends=True)
    for number, line in enumerate(lines, 1):
        text = line.removeprefix(codecs.BOM_UTF8).strip()
        if number == len(lines) and _is_torn(text, contents):
            break
        end += len(line)
        if not text:
            continue
        if contents.header is None:
            contents.header = _read_header(text, name)
            continue
        try:
            is_ours = contents.add_line(number, json.loads(text.decode()))
        except UnknownEstimator as error:
            raise ValueError(
                f"Line {number} of the journal {name} names the estimator"
                f" {error.args[0]!r}, which this program does not have. Import"
                " the module that defines it, or upgrade mitiq-pzne."
            ) from None
        except _DAMAGE as error:
            advice = _advice(contents, text, lines[number:])
            faults.append(_damaged(number, name, repr(error), advice))
            continue
        if not is_ours:
            raise ValueError(
                f"Line {number} of the journal {name} belongs to another run"
                " than the lines before it, as if two journals had been"
                " joined. Move it and all later lines to another file."
            )
        is_task = number in contents.unmatched
        faults += contents.match_results(name, [number] if is_task else None)
    if contents.experiment is not None and contents.experiment.final:
        faults += [
            _damaged(line, name, "no such task", _DELETE)
            for line in contents.unmatched
        ]
    if len(faults) > _MAX_FAULTS:
        raise ValueError(
            f"{len(faults)} lines of the journal {name} cannot be read, so"
            " they are another run's, its list of circuits is damaged, or a"
            " program has rewritten it. Delete nothing, and restore the file"
            " from a copy. If there is none, keep it for its raw results, and"
            " run again with another path."
        )
    if faults:
        raise faults[0]
    return contents, end


def _is_torn(text: bytes, contents: Contents) -> bool:
    """Tells whether a last line is the start of one that was being written."""
    try:
        json.loads(text.decode())
    except ValueError:
        start = text[: len(_HEADER_START)]
        return contents.header is not None or _HEADER_START.startswith(start)
    return False


def _read_header(text: bytes, name: str) -> Header:
    """Reads the first line, or refuses a file that this release cannot."""
    try:
        record = json.loads(text.decode())
        if record["format"] != FORMAT:
            raise ValueError("another format")
        version = int(record["version"])
        if version <= VERSION:
            identity = dict(record["experiment"])
            return Header(identity, record["factory"], version)
    except _DAMAGE:
        if text.startswith((_HEADER_START, _EXPERIMENT_START)):
            raise ValueError(
                f"The first line of the journal {name}, which says what was"
                f" run, is damaged or missing. {_RESTORE}"
            ) from None
        raise ValueError(
            f"{name} is not a mitiq-pzne journal in UTF-8. If it was one"
            " until an editor saved it, save it again as UTF-8, with one"
            " record a line. Otherwise choose another path."
        ) from None
    raise ValueError(
        f"The journal {name} has format version {version}, newer than the"
        f" version {VERSION} that this release reads. Upgrade mitiq-pzne."
    )


def _extends(later: Experiment, earlier: Experiment) -> bool:
    """Tells whether an experiment keeps the tasks that results refer to."""

    def unscaled(task: Task) -> Task:
        # In formats 1 and 2, a pilot round could move the scales' indices.
        return task._replace(scale=NO_SCALE, inverse_scale=NO_SCALE)

    return (
        later.observable == earlier.observable
        and len(later.tasks) >= len(earlier.tasks)
        and all(
            not new.used or unscaled(new) == unscaled(old)
            for new, old in zip(later.tasks, earlier.tasks)
        )
    )


def _advice(contents: Contents, text: bytes, later: list[bytes]) -> str:
    """Says what to do about a damaged line, so that no good result is lost.

    Args:
        contents: What the lines before it hold.
        text: The damaged line.
        later: The lines after it.
    """
    if contents.experiment and not text.startswith(_EXPERIMENT_START):
        return _DELETE
    if any(line.startswith(_EXPERIMENT_START) for line in later):
        return (
            "It lists circuits that a later line lists too. Delete that line:"
            " every result is kept."
        )
    if contents.header is not None and contents.header.version < VERSION:
        return f"It says which circuit each result belongs to. {_RESTORE}"
    return (
        "It lists the circuits. Delete that line and repeat the call that"
        " wrote the journal: the list is made again, and every result is kept."
    )


def _damaged(line: int, name: str, cause: str, advice: str) -> ValueError:
    return ValueError(
        f"Line {line} of the journal {name} is damaged ({cause}). {advice}"
    )
