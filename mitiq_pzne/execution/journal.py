# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Keeps every result of a run, on disk if the user names a file.

The loop in ``mitigation.py`` opens a ``Journal``, and the runner adds to it.
``load_journal`` and ``Plan.load`` call ``read_journal``.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Self

from ..circuits.identity import content_digest
from ..data.common import Record
from ..planning.builder import Builder
from ..planning.experiment import Experiment
from ..planning.precision import Stage
from ..planning.request import Request
from . import old_formats, storage
from .calling import Caller
from .device import is_unsent
from .identity import changed_arguments, changed_options, run_identity
from .records import Contents, Header, decode, encode, rejected_body

PathLike = str | os.PathLike[str]

_MEMORY = "this Python process's memory, so keep it running"


class Journal:
    """The state of a run. With a path, each change is appended as it happens.

    Without one, a run that fails writes what it has to a temporary file, and
    says so in the error, so that no shot is lost either way.

    Args:
        path: A file, or a folder that has a file for each experiment.
        request: The call, with its seed only if the user gave one.
        caller: Its executor.
        factory: The JSON form of its factory, for ``load_journal``.
        resumable: Whether the user's call takes a ``journal``.

    Attributes:
        contents: What has been planned and measured so far.
        builder: What builds its circuits, once the loop has made one.
    """

    builder: Builder

    def __init__(
        self,
        path: PathLike | None,
        request: Request,
        caller: Caller,
        factory: Record | None = None,
        resumable: bool = True,
    ) -> None:
        self.contents = Contents()
        self._request, self._caller = request, caller
        self._factory, self._resumable = factory, resumable
        self._file: storage.JournalFile | None = None
        self._rejected: list[tuple[int, Record]] = []
        # A file is written to only once it is known to be this call's own.
        self._in_folder = self._is_own = self._results_at_fault = False
        if path is not None:
            self._open(self._locate(path))

    @cached_property
    def _identity(self) -> Record:
        """This is slow for a long circuit, so it waits until a file asks."""
        return run_identity(self._request, self._caller.device)

    def _locate(self, path: PathLike) -> Path:
        """Returns the file, which in a folder is named by the identity."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                f"`journal` must be a path, not {type(path).__name__}."
            )
        place, device = Path(path).expanduser(), self._caller.device
        has_slash = os.fspath(path).endswith(("/", os.sep))
        self._in_folder = place.is_dir() or has_slash
        if not self._in_folder:
            return place
        place.mkdir(parents=True, exist_ok=True)
        old_identity = old_formats.version2_identity(self._identity, device)
        new = place / f"{content_digest(self._identity)}.jsonl"
        old = place / f"{content_digest(old_identity)}.jsonl"
        if old.exists() and not new.exists():
            contents, _ = decode(storage.read_file(old), str(old))
            if old_formats.is_old(contents, device):
                return old
        return new

    def _open(self, path: Path) -> None:
        """Locks the file, and reads what it holds."""
        self._file = file = storage.JournalFile(path)
        try:
            self.contents, end = decode(file.data, str(path))
        except BaseException:
            file.close()
            raise
        if b'"rejected":' not in file.data and self._has_mended_options():
            self.contents, end = Contents(), 0
        file.resume_at(end)

    def _has_mended_options(self) -> bool:
        """Tells whether no job was made, and only device options changed."""
        contents = self.contents
        if contents.header is None or contents.has_results:
            return False
        saved, records = contents.header.identity, contents.job_records
        return (
            all(map(is_unsent, records.values()))
            and set(changed_arguments(saved, self._identity)) <= {"seed"}
            and bool(changed_options(saved, self._identity))
        )

    def seeded_request(self) -> Request:
        """Returns the request to run, or refuses another experiment's file.

        The request gets the file's seed, or else a new one, and is read as
        the file's writer read it. A refused file is left as it was.
        """
        header, device = self.contents.header, self._caller.device
        if header is None:
            return self._request.with_seed()
        saved = header.identity
        request = self._request.with_seed(saved.get("seed"))
        current = self._identity | {"seed": request.seed}
        if is_old := old_formats.is_old(self.contents, device):
            request, current = old_formats.reread(
                request, current, self.contents, self._caller
            )
        self._refuse(
            changed_arguments(saved, current) + changed_options(saved, current)
        )
        if is_old:
            options = self._identity.get("options")
            old_formats.warn_of_options(header.version, options, device)
        if header.version == 1:
            old_formats.warn_of_ambiguity(self._request, request)
        return request

    def resume_with(self, builder: Builder) -> None:
        """Takes a builder, unless the file's folds differ from its own."""
        if builder.fingerprint() != self.contents.scaling:
            self._refuse(["scale_noise"])
        self.builder, self._is_own = builder, True

    def _refuse(self, differing: list[str]) -> None:
        """Raises if anything is named as differing from the file."""
        if differing:
            assert self._file is not None
            raise ValueError(
                f"The journal {self._file.path} belongs to another experiment:"
                f" it differs in {', '.join(differing)}. Repeat the original"
                " call to resume it, or choose another path. A folder as"
                " `journal` keeps a file for each experiment."
            )

    def set_experiment(
        self, experiment: Experiment, stage: Stage | None
    ) -> None:
        """Records the tasks of a stage's rounds so far, before they run."""
        contents, file = self.contents, self._file
        contents.enter(stage)
        if file is not None and not contents.fits_unmatched(experiment):
            self._is_own = False
            raise ValueError(
                f"The journal {file.path} lacks the line that lists its"
                " circuits, and they cannot be planned again with certainty."
                " Restore the file from a copy. If there is none, keep it for"
                " its raw results, and run again with another path."
            )
        is_new = contents.header is None
        contents.experiment, self._is_own = experiment, True
        if file is not None:
            if faults := contents.match_results(str(file.path)):
                raise faults[0]
            header = self._describe()
            headers = [header.record()] if is_new else []
            self._write([*headers, contents.experiment_record()], sync=True)

    def add_warnings(self, raised: Sequence[str]) -> Experiment:
        """Keeps warnings with the experiment, and returns that."""
        contents, before = self.contents, self.contents.experiment
        assert before is not None
        contents.experiment = experiment = before.with_warnings(raised)
        if not set(raised) <= set(before.warnings):
            self.set_experiment(experiment, contents.stage)
        return experiment

    def _describe(self) -> Header:
        """Fills in the digests that only a file needs, and gives a header."""
        contents, builder = self.contents, self.builder
        contents.scaling = builder.fingerprint()
        contents.header = contents.header or Header(
            self._identity | {"seed": builder.request.seed}, self._factory
        )
        return contents.header

    def add_result(self, index: int, result: object) -> None:
        """Keeps a result even on a full disk, which ``check_disk`` reports."""
        if self._file is not None:
            record = self.contents.result_record(index, result)
            self._write([record], sync=False)
        self.contents.results[index] = result

    def add_rejected(self, index: int, raw: object) -> None:
        """Keeps what was paid for but cannot be read. Its task stays open."""
        body = rejected_body(raw)
        self._rejected.append((index, body))
        self._write([self.contents.task_record(index, body)], sync=False)

    def add_job_records(self, records: dict[int, Record]) -> None:
        """Keeps the job records of some tasks, by the tasks' indices."""
        self.contents.job_records.update(records)
        lines = [
            self.contents.task_record(index, {"ticket": record})
            for index, record in records.items()
        ]
        self._write(lines, sync=True)
        # Stopping at a record with no job yet would leave its task in doubt.
        if all(record.get("job") for record in records.values()):
            self.check_disk()

    def _write(self, records: list[Record], sync: bool) -> None:
        if self._file is not None:
            self._file.append(b"".join(map(encode, records)), sync)

    def check_disk(self) -> None:
        """Raises if the file has fallen behind, so that no more is spent."""
        if self._file is not None and (failure := self._file.failure):
            raise OSError(
                failure.errno,
                f"The journal cannot be written ({failure.strerror})",
                str(self._file.path),
            )

    @contextmanager
    def analysing(self) -> Iterator[None]:
        """Marks work on saved results, whose errors a resumed run repeats."""
        try:
            yield
        except (ValueError, ArithmeticError, Warning):
            self._results_at_fault = True
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: object
    ) -> None:
        file = self._file
        try:
            # A finished journal that is only read again is not touched.
            if file and self._is_own and (file.unwritten or file.was_written):
                file.flush()
            if error is not None:
                self._rescue(error)
                return
            try:
                self.check_disk()
            except OSError as failure:
                self._rescue(failure)
                raise
        finally:
            if file is not None:
                file.close()

    def _rescue(self, error: BaseException) -> None:
        """Makes sure that every result is kept, and tells the error where."""
        contents, file = self.contents, self._file
        is_paid = (
            contents.has_results or contents.job_records or self._rejected
        )
        if not (self._is_own and is_paid):
            return
        if file is not None and file.failure is None:
            path, where = file.path, f"are saved in {file.path}"
        elif file is not None and not file.is_empty:
            path, overflow = file.path, file.set_aside()
            where = (
                f"are kept: some in {path}, and those that did not fit in"
                f" {overflow or _MEMORY}. Free some space, and the journal"
                " takes them back when it is resumed"
            )
        else:
            self._describe()
            rejected = starmap(contents.task_record, self._rejected)
            records = [*contents.records(), *rejected]
            path, is_on_disk = storage.rescue(b"".join(map(encode, records)))
            where = f"are saved in {path}"
            if not is_on_disk:
                where = f"are only in {_MEMORY}. Free some space"
        advice = f" {self._advice(path)}" if self._resumable else ""
        what = f"{len(contents.results)} results so far"
        if not contents.results and contents.job_records:
            what = "ids of the jobs that were sent"
        elif not contents.results:  # so there is nothing to resume
            what, advice = "refused results", ""
        error.add_note(f"The {what} {where}.{advice}")

    def _advice(self, path: Path) -> str:
        """Says how to go on from the results that are saved in ``path``."""
        in_folder = self._in_folder and self._file and path == self._file.path
        if not self._results_at_fault:
            journal = str(path.parent if in_folder else path)
            return f"To resume, repeat the call with journal={journal!r}."
        afresh = f"run afresh with journal={str(storage.unused_path(path))!r}"
        if in_folder:
            afresh = "repeat the call with that file moved out of its folder"
        return (
            "Resuming from them would meet this error again. If the fit is at"
            " fault, give that file and another `factory` to `load_journal`."
            f" If the executor is, mend it and {afresh}."
        )


def read_journal(path: PathLike) -> tuple[Header, Experiment, Contents]:
    """Reads a journal or a saved plan, and takes no lock."""
    place = Path(path).expanduser()
    if place.is_dir():
        raise ValueError(
            f"{path} is a folder, with a journal for each experiment. Name"
            " one of its files."
        )
    contents, _ = decode(storage.read_file(place), str(path))
    if contents.header is None or contents.experiment is None:
        raise ValueError(
            f"{path} lists no circuits: it is empty, or that line was lost."
            " Repeat the call that wrote it, which keeps any results."
        )
    return contents.header, contents.experiment, contents
