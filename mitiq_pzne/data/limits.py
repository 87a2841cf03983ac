# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes what a device accepts and what a run on it costs.

The backends state these, and the planner and the runner read them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

UNLIMITED = 2**31  # stands in for no limit where a whole number is needed

#: IBM's limit on the shots of all the circuits in one job.
IBM_SHOTS_A_JOB = 10_000_000
#: What IBM's sampler gives a circuit when nobody names a number.
IBM_DEFAULT_SHOTS = 4096
#: What pZNE then takes in all: about 40 s, of a free plan's 600 s a month.
IBM_DEFAULT_TOTAL = 100_000
# IBM's rule of thumb for usage: the time to load a job, and that of one shot
# of a shallow circuit with the pause after it.
_SECONDS_A_JOB = 2.0
_SECONDS_A_SHOT = 0.00035


@dataclass(frozen=True)
class Limits:
    """What a device accepts. The plan adapts to it.

    Attributes:
        min_shots: The fewest shots a circuit.
        max_shots: The most shots a circuit.
        shot_step: Shots come in multiples of this.
        max_circuits: How many more circuits may be sent.
        max_qubits: How many qubits one circuit may use.
        queued: Whether circuits wait in a queue or count against a quota. The
            plan is then small and has few distinct numbers of shots.
        packed_qubits: Light cones share a circuit only up to this many.
        joined_qubits: How many qubits the gates of one circuit may join.
        default_shots: The total for a call that names none, where the
            executor names no count either.
        preferred_circuits: How many to aim for with one group of commuting
            terms, where each counts against a quota.
    """

    min_shots: int = 1
    max_shots: int | None = None
    shot_step: int = 1
    max_circuits: int | None = None
    max_qubits: int | None = None
    queued: bool = False
    packed_qubits: int | None = None
    joined_qubits: int | None = None
    default_shots: int | None = None
    preferred_circuits: int | None = None


@dataclass(frozen=True)
class Cost:
    """The work that is sent to a device. Prints as one phrase.

    Attributes:
        circuits: How many circuits are sent.
        shots: The shots of all of them together.
        jobs: How many submissions hold them.
    """

    circuits: int
    shots: int
    jobs: int

    @property
    def seconds(self) -> float:
        """The device time at IBM's rates, without the wait in the queue."""
        return self.jobs * _SECONDS_A_JOB + self.shots * _SECONDS_A_SHOT

    def __str__(self) -> str:
        return (
            f"{_counted(self.circuits, 'circuit')},"
            f" {_counted(self.shots, 'shot')}, {_counted(self.jobs, 'job')},"
            f" about {self.seconds:,.0f} s of device time"
        )


def ibm_cost(shots: Sequence[int | None]) -> Cost:
    """Computes what circuits with these shots cost on IBM, in the fewest jobs.

    IBM's sampler takes only circuits of equal shots in one job. ``None``
    stands for the sampler's default.
    """
    circuits_by_shots = Counter(n or IBM_DEFAULT_SHOTS for n in shots)
    total = jobs = 0
    for each, circuits in circuits_by_shots.items():
        circuits_a_job = max(1, IBM_SHOTS_A_JOB // each)
        jobs += len(range(0, circuits, circuits_a_job))
        total += each * circuits
    return Cost(len(shots), total, jobs)


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
