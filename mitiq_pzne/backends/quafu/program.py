# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Writes a compiled circuit as QASM, and reads and checks what comes back.

``lowering`` makes a ``Program``, a service sends it, and ``polling`` reads its
result.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...data.samples import Samples
from .errors import Malformed, QuafuError
from .gates import Statement

# These take no pulse, so a server may merge or drop them at no cost to a fold.
_FREE = frozenset(
    {"rz", "z", "p", "u1", "s", "sdg", "t", "tdg", "id", "delay"}
)
_NOT_GATES = frozenset(
    {"openqasm", "include", "qreg", "creg", "barrier", "measure"}
)


@dataclass(frozen=True)
class Program:
    """Native gates, and the physical qubit behind each measured bit."""

    gates: tuple[Statement, ...]
    columns: tuple[int, ...]

    @property
    def measured(self) -> list[int]:
        """The qubit of each classical bit.

        Ascending, so that the order of bits, of qubits and of measure
        statements is one order, whichever of them a server follows.
        """
        return sorted(self.columns)

    @property
    def qubits(self) -> set[int]:
        """Every physical qubit that a statement names."""
        return set(self.columns).union(*(g.qubits for g in self.gates))

    @property
    def depth(self) -> int:
        """The longest chain of gates, barriers aside."""
        level: Counter[int] = Counter()
        for name, qubits, _ in self.gates:
            if name != "barrier":
                top = 1 + max(level[q] for q in qubits)
                for qubit in qubits:
                    level[qubit] = top
        return max(level.values(), default=0)

    def qasm(self) -> str:
        """Writes OpenQASM 2, with no name from the user's circuit in it."""
        lines = [
            "OPENQASM 2.0",
            'include "qelib1.inc"',
            f"qreg q[{max(self.qubits) + 1}]",
            f"creg c[{len(self.columns)}]",
        ]
        for name, qubits, value in self.gates:
            angle = "" if value is None else f"({value:.12f})"
            lines.append(
                f"{name}{angle} " + ",".join(f"q[{q}]" for q in qubits)
            )
        lines += [
            f"measure q[{q}] -> c[{i}]" for i, q in enumerate(self.measured)
        ]
        return ";\n".join(lines) + ";\n"

    def read(self, counts: Mapping[str, int]) -> Samples:
        """Turns the server's counts into shots.

        Args:
            counts: The counts by bitstring, with bit 0 leftmost.

        Returns:
            The shots, with their bits in the order of ``columns``.

        Raises:
            Malformed: If the counts cannot be those of this circuit.
        """
        try:
            samples = Samples.from_counts(counts)
        except (ValueError, TypeError, OverflowError):
            raise Malformed("the result is not a table of counts") from None
        if samples.width != len(self.columns):
            raise Malformed(
                f"the result has {samples.width} bits, not {len(self.columns)}"
            )
        return samples.select([self.measured.index(q) for q in self.columns])

    def verify(self, executed: object) -> None:
        """Raises unless the executed QASM kept the gates and measurements."""
        if not isinstance(executed, str) or not executed.strip():
            raise _altered("the executed circuit did not come back")
        statements = _statements(executed)
        sent = _pulses((gate.name, gate.qubits) for gate in self.gates)
        ran = _pulses(statements)
        for qubits in sorted(sent | ran, key=lambda q: (-len(q), q)):
            # A server may spell one rotation as two pulses, but never as none.
            if ran[qubits] < sent[qubits] or (
                len(qubits) > 1 and ran[qubits] > sent[qubits]
            ):
                raise _altered(
                    f"{sent[qubits]} gates were sent on qubits {list(qubits)}"
                    f" but {ran[qubits]} ran, so the noise is not scaled as"
                    " planned"
                )
        wiring = sorted(
            indices for name, indices in statements if name == "measure"
        )
        if wiring != [(q, bit) for bit, q in enumerate(self.measured)]:
            raise _altered("the server changed which qubit each bit measures")


def _statements(qasm: str) -> list[tuple[str, tuple[int, ...]]]:
    """Lists the name and the bracketed indices of each QASM statement."""
    text = re.sub(r"//.*|\bgate\s[^{}]*\{[^{}]*\}", "", qasm)
    return [
        (
            name[1].lower(),
            tuple(map(int, re.findall(r"\[\s*(\d{1,9})\s*\]", line))),
        )
        for line in text.split(";")
        if (name := re.match(r"\s*(\w+)", line))
    ]


def _pulses(
    gates: Iterable[tuple[str, tuple[int, ...]]],
) -> Counter[tuple[int, ...]]:
    """Counts the gates that take a pulse, on each set of qubits."""
    return Counter(
        tuple(sorted(qubits))
        for name, qubits in gates
        if name not in _FREE and name not in _NOT_GATES
    )


def _altered(cause: str) -> QuafuError:
    return QuafuError(
        f"{cause}. Use another backend, or pass verify=False to accept such"
        " results"
    )
