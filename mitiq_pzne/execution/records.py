# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The journal's text format: one JSON object a line. See docs/journal.md."""

import codecs
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..data.common import Record
from ..data.samples import Samples
from ..data.tasks import NO_SCALE, Task
from ..planning.experiment import Experiment
from .kinds import kind_for

FORMAT, VERSION = "mitiq-pzne", 3
# From this version on, a header has the device's options, an Estimator counts
# as a device, and a task's checksum covers the experiment.
OPTIONS_VERSION = 3

_HEADER_START = f'{{"format":"{FORMAT}"'.encode()
_EXPERIMENT_START = b'{"design"'
# More bad lines than this have a common cause, which deleting would not mend.
_MOST_FAULTS = 5
# What reading a line with a wrong or missing part can raise.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError)


class _AnotherRun(Exception):
    """A header or an experiment that the lines before it cannot lead to."""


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
        return {
            "format": FORMAT,
            "version": self.version,
            "experiment": self.identity,
            "factory": self.factory,
        }


@dataclass
class Contents:
    """What a journal holds. Results and job records go by their task's index.

    Attributes:
        scaling: The digest of the scaled circuits.
        unmatched_results: Records of tasks that no experiment lists, by line
            number. They wait for the experiment whose line was lost to be
            planned again.
    """

    header: Header | None = None
    experiment: Experiment | None = None
    scaling: str | None = None
    results: dict[int, object] = field(default_factory=dict)
    job_records: dict[int, Record] = field(default_factory=dict)
    unmatched_results: dict[int, Record] = field(default_factory=dict)

    def experiment_record(self) -> Record:
        assert self.experiment is not None
        return {"design": self.experiment.to_json(), "scaling": self.scaling}

    def task_record(self, index: int, body: Record) -> Record:
        assert self.experiment is not None
        mark = self.task_mark(self.experiment, index)
        return {"task": index, **body, "of": mark}

    def task_mark(self, experiment: Experiment, index: int) -> str:
        """Computes the checksum that ties a line to its task and its run."""
        run = b""
        if self.header and self.header.version >= OPTIONS_VERSION:
            run = _json(self.header.identity)
        return f"{zlib.crc32(run + _json(experiment.tasks[index])):08x}"

    def check_mark(self, record: Record) -> None:
        """Raises if a line was written for another task than it names."""
        experiment, index = self.experiment, record["task"]
        if (
            experiment is None
            or index >= len(experiment.tasks)
            or "of" not in record
        ):
            return
        if record["of"] != self.task_mark(experiment, index):
            raise ValueError(
                "its checksum is that of another circuit or another run"
            )

    def result_record(self, index: int, result: object) -> Record:
        assert self.experiment is not None
        return self.task_record(
            index, kind_for(self.experiment).to_record(result)
        )

    def records(self) -> Iterator[Record]:
        if self.header is None or self.experiment is None:
            return
        yield self.header.record()
        yield self.experiment_record()
        for index, job_record in self.job_records.items():
            yield self.task_record(index, {"ticket": job_record})
        for index, result in self.results.items():
            yield self.result_record(index, result)

    def place(self, line: int) -> None:
        """Reads the stray record of a line, if the experiment has its task."""
        record = self.unmatched_results[line]
        index = record["task"]
        if self.experiment is None or index >= len(self.experiment.tasks):
            return
        if "ticket" in record:
            self.job_records[index] = dict(record["ticket"])
        elif "rejected" not in record:
            kind, task = (
                kind_for(self.experiment),
                self.experiment.tasks[index],
            )
            self.results[index] = kind.from_record(
                record, self.experiment, task
            )
        del self.unmatched_results[line]


def rejected_body(raw: object) -> Record:
    """What could not be read, as text for its owner to recover by hand."""
    if isinstance(raw, Samples):
        raw = raw.to_counts()
    with np.printoptions(threshold=np.iinfo(int).max):
        return {
            "rejected": repr(dict(raw) if isinstance(raw, Mapping) else raw)
        }


def encode(record: Record) -> bytes:
    return _json(record) + b"\n"


def _json(value: object) -> bytes:
    return json.dumps(
        value, separators=(",", ":"), allow_nan=False, default=_plain
    ).encode()


def _plain(value: object) -> object:
    if not isinstance(value, np.generic):
        raise TypeError(
            f"A {type(value).__name__} cannot be written to a journal."
        )
    return value.item()


def decode(data: bytes, name: str) -> tuple[Contents, int]:
    """Reads a journal.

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
        if text and contents.header is None:
            contents.header = _read_header(text, name)
        elif text:
            try:
                for unmatched in _read_line(text, number, contents):
                    faults += _place(contents, unmatched, name)
            except _AnotherRun:
                raise ValueError(
                    f"Line {number} of the journal {name} belongs to another"
                    " run than the lines before it, as if two journals had"
                    " been joined. Move it and all later lines to another"
                    " file."
                ) from None
            except _DAMAGE as error:
                advice = _advice(contents, text, lines[number:])
                faults.append(_damaged(number, name, repr(error), advice))
    if contents.experiment is not None and contents.experiment.final:
        faults += [
            _damaged(line, name, "no such task", _DELETE)
            for line in contents.unmatched_results
        ]
    if len(faults) > _MOST_FAULTS:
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


def place_unmatched(contents: Contents, name: str) -> None:
    """Reads the waiting records, as far as the experiment has their tasks."""
    for line in list(contents.unmatched_results):
        if faults := _place(contents, line, name):
            raise faults[0]


def _place(contents: Contents, line: int, name: str) -> list[ValueError]:
    try:
        contents.place(line)
    except _DAMAGE as error:
        del contents.unmatched_results[line]
        return [_damaged(line, name, repr(error), _DELETE)]
    return []


def _is_torn(text: bytes, contents: Contents) -> bool:
    """Whether a last line is the start of one that was being written."""
    try:
        json.loads(text.decode())
    except ValueError:
        start = text[: len(_HEADER_START)]
        return contents.header is not None or _HEADER_START.startswith(start)
    return False


def _read_header(text: bytes, name: str) -> Header:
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


def _read_line(text: bytes, number: int, contents: Contents) -> list[int]:
    """Takes in a line, and returns those whose records may now be placed."""
    record = json.loads(text.decode())
    if "format" in record:
        raise _AnotherRun
    if "design" in record:
        experiment = Experiment.from_json(record["design"])
        if contents.experiment and not _extends(
            experiment, contents.experiment
        ):
            raise _AnotherRun
        contents.experiment, contents.scaling = experiment, record["scaling"]
        return list(contents.unmatched_results)
    if not isinstance(record["task"], int) or record["task"] < 0:
        raise KeyError("no such task")
    contents.check_mark(record)
    contents.unmatched_results[number] = record
    return [number]


def _extends(later: Experiment, earlier: Experiment) -> bool:
    """Tells whether an experiment keeps the tasks that results refer to."""

    def unscaled(task: Task) -> Task:
        # A pilot may choose other scale factors, which moves their indices.
        return task._replace(scale=NO_SCALE, inverse_scale=NO_SCALE)

    return (
        later.observable == earlier.observable
        and len(later.tasks) >= len(earlier.tasks)
        and all(
            not new.used or unscaled(new) == unscaled(old)
            for new, old in zip(later.tasks, earlier.tasks)
        )
    )


_DELETE = (
    "Delete that line and repeat the call that wrote the journal. Only that"
    " line's circuit is run again."
)
_RESTORE = (
    "Restore that line from a copy of the file, and delete nothing. If there"
    " is no copy, keep the file for its raw results, and run again with"
    " another path."
)


def _advice(contents: Contents, text: bytes, later: list[bytes]) -> str:
    """What to do about a damaged line, so that no good result is lost."""
    if contents.experiment is not None and not text.startswith(
        _EXPERIMENT_START
    ):
        return _DELETE
    if any(line.startswith(_EXPERIMENT_START) for line in later):
        return (
            "It lists circuits that a later line lists too. Delete that line:"
            " every result is kept."
        )
    if contents.header is not None and contents.header.version == 1:
        return f"It says which circuit each result belongs to. {_RESTORE}"
    return (
        "It lists the circuits. Delete that line and repeat the call that"
        " wrote the journal: the list is made again, and every result is kept."
    )


def _damaged(line: int, name: str, cause: str, advice: str) -> ValueError:
    return ValueError(
        f"Line {line} of the journal {name} is damaged ({cause}). {advice}"
    )
