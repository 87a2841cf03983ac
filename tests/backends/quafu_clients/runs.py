# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Circuits whose results tell them apart, and a run that can be resumed."""

import json
import traceback

import cirq
import pytest
from quafu_stand_in import TOKEN

from mitiq_pzne.backends.quafu import QuafuError
from mitiq_pzne.execution.device import JobRecords

LINE = cirq.LineQubit.range(3)


def basis_state(number):
    flips = [
        cirq.X(q) for q, bit in zip(LINE, f"{number % 8:03b}") if bit == "1"
    ]
    return cirq.Circuit(flips, cirq.measure(*LINE))


def sent(server):
    return sum(kind == "submit" for kind, _ in server.requests)


class Crash(BaseException):
    """Stands for the death of the process."""


class Run:
    """Keeps notes as a journal does: positions change on each resume."""

    def __init__(self, size):
        self.size, self.notes, self.results = size, {}, {}

    def go(self, executor, crash_at_note=None):
        todo = [i for i in range(self.size) if i not in self.results]
        notes, written = self.notes, []

        class Saved(JobRecords):
            def get(self, position):
                return json.loads(notes.get(todo[position], "null"))

            def put_all(self, records):
                for position, note in records.items():
                    if len(written) == crash_at_note:
                        raise Crash
                    written.append(note)
                    notes[todo[position]] = json.dumps(note)

        circuits = [basis_state(i) for i in todo]
        for position, samples in executor.stream(
            circuits, [None] * len(todo), Saved()
        ):
            self.results[todo[position]] = samples.to_counts()

    def fails(self, executor, match):
        with pytest.raises(QuafuError, match=match) as caught:
            self.go(executor)
        assert caught.value.__context__ is None
        text = "".join(traceback.format_exception(caught.value)) + str(
            self.notes
        )
        assert TOKEN[:8] not in text
        return str(caught.value)

    def name(self, circuit):
        return json.loads(self.notes[circuit])["name"]

    def finishes(self, executor, server, replaced=0):
        self.go(executor)
        assert self.results == {
            i: {f"{i % 8:03b}": 1024} for i in range(self.size)
        }
        assert len(server.tasks) == self.size + replaced
