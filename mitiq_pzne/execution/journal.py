# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Keeps every result of a run, on disk if the user names a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import starmap
from pathlib import Path
from types import TracebackType
from typing import Self

from ..circuits.identity import content_digest
from ..data.alerts import warn
from ..data.common import Record
from ..planning.builder import Builder
from ..planning.experiment import Experiment
from ..planning.request import Request
from . import storage, version1
from .device import AnyDevice
from .records import (
    OPTIONS_VERSION,
    Contents,
    Header,
    decode,
    encode,
    place_unmatched,
    rejected_body,
)
from .wrapped import WrappedDevice

PathLike = str | os.PathLike[str]

_UNRECORDED = (
    "This journal has format version {}, which did not record {}. If you have"
    " changed that since it was written, its results are another experiment's:"
    " choose another path."
)


class Journal:
    """The state of a run. With a path, each change is appended as it happens.

    Without one, a run that fails writes what it has to a temporary file, and
    says so in the error, so that no shot is lost either way.

    Args:
        path: A file, or a folder that has a file for each experiment.
        request: The experiment, with its seed only if the user gave one.
        device: The executor, if it is one of ours.
        resumable: Whether the user's call takes a ``journal``.
    """

    def __init__(
        self,
        path: PathLike | None,
        request: Request,
        device: AnyDevice | None,
        resumable: bool = True,
    ) -> None:
        self._request, self._device = request, device
        self._resumable = resumable
        self._contents = Contents()
        self._file: storage.JournalFile | None = None
        self._builder: Builder | None = None
        self._factory: Record | None = None
        self._rejected: list[tuple[int, Record]] = []
        self._in_folder = self._is_own = self._results_at_fault = False
        if path is not None:
            self._open(self._locate(path))

    @property
    def results(self) -> dict[int, object]:
        """The results so far, by the index of their task."""
        return self._contents.results

    @property
    def job_records(self) -> dict[int, Record]:
        """The latest note on each task that was sent to a queue."""
        return self._contents.job_records

    def _locate(self, path: PathLike) -> Path:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                f"`journal` must be a path, not {type(path).__name__}."
            )
        place = Path(path).expanduser()
        self._in_folder = place.is_dir() or os.fspath(path).endswith(
            ("/", os.sep)
        )
        if not self._in_folder:
            return place
        place.mkdir(parents=True, exist_ok=True)
        path, older = (
            place / f"{content_digest(identity)}.jsonl"
            for identity in (self._identity, self._older_identity())
        )
        if older != path and older.exists() and not path.exists():
            contents, _ = decode(storage.read_file(older), str(older))
            if self._predates_options(contents):
                return older
        return path

    def _older_identity(self) -> Record:
        """Returns the identity that versions 1 and 2 gave this experiment."""
        identity = {k: v for k, v in self._identity.items() if k != "options"}
        if self._device is not None and not self._device.returns_counts:
            identity["device"] = None
        return identity

    def _predates_options(self, contents: Contents) -> bool:
        """Tells whether an older release may have run this device for it."""
        header, experiment, device = (
            contents.header,
            contents.experiment,
            self._device,
        )
        if header is None or header.version >= OPTIONS_VERSION:
            return False
        if device is None or device.returns_counts or experiment is None:
            return True
        return experiment.estimator.reads == "float"

    def _open(self, path: Path) -> None:
        self._file = file = storage.JournalFile(path)
        try:
            self._contents, end = decode(file.data, str(path))
        except BaseException:
            file.close()
            raise
        if self._is_unspent(file.data) and self._changed_options():
            # The user mended the options that kept any job from being sent.
            self._contents, end = Contents(), 0
        file.resume_at(end)

    def _is_unspent(self, data: bytes) -> bool:
        """Tells whether the file is this call's, and no job came of it."""
        contents = self._contents
        if contents.header is None or b'"rejected":' in data:
            return False
        saved = contents.header.identity
        return (
            not (contents.results or contents.unmatched_results)
            and all(
                t.get("state") == "void" for t in self.job_records.values()
            )
            and all(
                saved.get(key) == value
                for key, value in self._identity.items()
                if key not in ("options", "seed")
            )
        )

    def _changed_options(self) -> list[str]:
        """Names the device's options that differ from those in the file."""
        assert self._contents.header is not None
        saved = self._contents.header.identity.get("options")
        current = self._identity.get("options")
        if not isinstance(saved, dict) or current is None:
            return []
        return [
            f"the device's option {name}"
            for name in sorted(saved | current)
            if saved.get(name) != current.get(name)
        ]

    @cached_property
    def _identity(self) -> Record:
        """Slow for a long circuit, so found only when a file needs it."""
        device, request = self._device, self._request
        settings = device and device.settings(request.bare_circuit)
        identity = request.identity() | {
            "device": device and device.identity(),
            "simulator": settings and content_digest(settings),
        }
        if device is not None and (options := device.options()) is not None:
            if request.shots or request.shot_list:
                options.pop("shots", None)  # those of the call are used
            identity["options"] = options
        return identity

    @property
    def experiment(self) -> Experiment | None:
        return self._contents.experiment

    @property
    def seed(self) -> int | None:
        header = self._contents.header
        return header.identity.get("seed") if header else None

    def check_experiment(self, request: Request) -> Request:
        """Refuses another experiment's file, and leaves it as it was.

        Returns:
            The seeded ``request``, read as the file's writer read it.
        """
        if (header := self._contents.header) is None:
            return request
        saved = header.identity
        is_older = self._predates_options(self._contents)
        current = self._older_identity() if is_older else dict(self._identity)
        current["seed"] = request.seed
        current.pop("options", None)  # They are compared one by one.
        if not (saved.get("simulator") and current["simulator"]):
            # A function may well wrap the same simulator.
            del current["simulator"]
        if header.version == 1:
            request, current = version1.reread(
                request, current, self.experiment
            )
            is_wrapped = isinstance(self._device, WrappedDevice)
            if is_wrapped and saved.get("device") is None:
                del current["device"]  # its writer did not look inside
        differing = [k for k, v in current.items() if saved.get(k) != v]
        self._refuse(differing + self._changed_options())
        if is_older and self._device is not None:
            if not self._device.returns_counts:
                unseen = "an Estimator's device or options"
                warn(_UNRECORDED.format(header.version, unseen))
            elif options := self._identity.get("options"):
                unseen = f"the device's options ({', '.join(options)})"
                warn(_UNRECORDED.format(header.version, unseen))
        if header.version == 1:
            version1.warn_of_ambiguity(self._request, request)
        return request

    def check_scaling(self, builder: Builder) -> None:
        if builder.fingerprint() != self._contents.scaling:
            self._refuse(["scale_noise"])
        self._is_own = True

    def _refuse(self, differing: list[str]) -> None:
        if differing:
            assert self._file is not None
            raise ValueError(
                f"The journal {self._file.path} belongs to another experiment:"
                f" it differs in {', '.join(differing)}. Repeat the original"
                " call to resume it, or choose another path. A folder as"
                " `journal` keeps a file for each experiment."
            )

    def set_experiment(
        self, builder: Builder, experiment: Experiment, factory: Record | None
    ) -> None:
        contents = self._contents
        self._check_unmatched(experiment)
        is_new = contents.header is None
        contents.experiment = experiment
        self._builder, self._factory, self._is_own = builder, factory, True
        if self._file is not None:
            place_unmatched(contents, str(self._file.path))
            header = self._describe(builder)
            headers = [header.record()] if is_new else []
            self._write([*headers, contents.experiment_record()], sync=True)

    def _check_unmatched(self, experiment: Experiment) -> None:
        """Results whose experiment was lost may only join it again."""
        for record in self._contents.unmatched_results.values():
            if record["task"] >= len(experiment.tasks):
                fits = not experiment.final
            else:
                mark = self._contents.task_mark(experiment, record["task"])
                fits = record.get("of") == mark
            if not fits:
                assert self._file is not None
                self._is_own = False
                raise ValueError(
                    f"The journal {self._file.path} lacks the line that lists"
                    " its circuits, and they cannot be planned again with"
                    " certainty. Restore the file from a copy. If there is"
                    " none, keep it for its raw results, and run again with"
                    " another path."
                )

    def _describe(self, builder: Builder) -> Header:
        contents = self._contents
        contents.scaling = builder.fingerprint()
        contents.header = contents.header or Header(
            self._identity | {"seed": builder.request.seed}, self._factory
        )
        return contents.header

    def add_result(self, index: int, result: object) -> None:
        """Keeps a result even on a full disk, which ``check_disk`` reports."""
        if self._file is not None:
            record = self._contents.result_record(index, result)
            self._write([record], sync=False)
        self.results[index] = result

    def add_rejected(self, index: int, raw: object) -> None:
        """Keeps what was paid for but cannot be read. Its task stays open."""
        body = rejected_body(raw)
        self._rejected.append((index, body))
        self._write([self._contents.task_record(index, body)], sync=False)

    def add_job_records(self, notes: dict[int, Record]) -> None:
        self.job_records.update(notes)
        records = [
            self._contents.task_record(index, {"ticket": note})
            for index, note in notes.items()
        ]
        self._write(records, sync=True)
        # Stopping at a note with no job yet would leave its task in doubt.
        if all(note.get("job") for note in notes.values()):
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
    def judging(self) -> Iterator[None]:
        """Marks work on saved results, whose errors a resumed run repeats."""
        try:
            yield
        except (ValueError, ArithmeticError, Warning):
            self._results_at_fault = True
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if self._file is not None and self._is_own and self._is_behind():
                self._file.flush()
            if error is not None:
                self._explain(error)
                return
            try:
                self.check_disk()
            except OSError as failure:
                self._explain(failure)
                raise
        finally:
            if self._file is not None:
                self._file.close()

    def _is_behind(self) -> bool:
        """A finished journal that is only read again is not touched."""
        assert self._file is not None
        return bool(self._file.unwritten) or self._file.was_written

    def _explain(self, error: BaseException) -> None:
        """Makes sure that every result is kept, and tells the error where."""
        if not (
            self._is_own
            and (self.results or self.job_records or self._rejected)
        ):
            return
        file, count = self._file, len(self.results)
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
            assert self._builder is not None
            self._describe(self._builder)
            rejected = starmap(self._contents.task_record, self._rejected)
            records = [*self._contents.records(), *rejected]
            path, is_on_disk = storage.rescue(b"".join(map(encode, records)))
            where = f"are saved in {path}"
            if not is_on_disk:
                where = f"are only in {_MEMORY}. Free some space"
        error.add_note(
            f"The {count} results so far {where}. {self._way_on(path)}".strip()
        )

    def _way_on(self, path: Path) -> str:
        if not self._resumable:
            return ""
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


_MEMORY = "this Python process's memory, so keep it running"


def read_journal(path: PathLike) -> tuple[Header, Experiment, Contents]:
    """The contents of a journal or a saved plan. Takes no lock."""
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
