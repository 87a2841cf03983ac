# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Works out which qubit of the circuit an observable means.

Each ``Frontend`` makes an ``Indexing``, and ``circuits.observables`` reads
observables with it. Journals store it.
"""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Indexing:
    """How a circuit's qubits, numbered from 0, are known to the user.

    Attributes:
        names: Each qubit's ``repr`` in Cirq; its index in Qiskit.
        labels: Each qubit's number, where the framework has one.
        layout: For a transpiled circuit, where each original qubit ends up.
        used: The qubits of a transpiled circuit that some gate acts on.
        little_endian: Whether the framework prints qubit 0 last.
    """

    names: tuple[str, ...]
    labels: tuple[int, ...] | None = None
    layout: tuple[int, ...] | None = None
    used: tuple[int, ...] = ()
    little_endian: bool = False

    @property
    def width(self) -> int:
        return len(self.names)

    def by_number(
        self, numbers: Collection[int]
    ) -> tuple[dict[int, int], list[str]]:
        """Resolves the qubit numbers of a Mitiq observable.

        Returns:
            The qubit for each number, and a note if there were two readings.
        """
        labels = self.labels or range(self.width)
        literal = {label: i for i, label in enumerate(labels)}
        readings = [(literal, "the circuit's own qubit numbers")]
        if self.layout is not None:
            # A physical qubit that nothing acts on is rarely what is meant.
            busy = all(n in self.used or n in self.layout for n in numbers)
            virtual = dict(enumerate(self.layout)), "qubits before transpiling"
            readings.insert(1 if busy else 0, virtual)
        elif min(labels) > 0:
            # Mitiq counts from the first qubit, whatever its number.
            readings.append(({i: i for i in range(self.width)}, "positions"))
        valid = [
            ({n: lookup[n] for n in numbers}, meaning)
            for lookup, meaning in readings
            if all(n in lookup for n in numbers)
        ]
        if not valid:
            outside = sorted(n for n in numbers if n not in literal)
            raise ValueError(
                f"The observable acts on qubits {outside}, outside the"
                f" circuit's {self.width} qubits. Check its indices, or add"
                " the qubits to the circuit with an identity gate."
            )
        if len(valid) == 1 or valid[0][0] == valid[1][0]:
            return valid[0][0], []
        note = f"The observable's indices were read as {valid[0][1]}, not as "
        return valid[0][0], [f"{note}{valid[1][1]}."]

    def by_width(self, width: int) -> tuple[int, ...]:
        """Returns the qubit at each place of an observable on a register.

        The register is the circuit's own, or the one that it had before it was
        transpiled, whichever has ``width`` qubits.
        """
        if width == self.width:
            return tuple(range(width))
        if self.layout is not None and width == len(self.layout):
            return self.layout
        if width > self.width:
            way_out = (
                "If the observable has a layout applied, pass the transpiled"
                " circuit that the layout came from."
            )
        else:
            way_out = (
                "Pad it with identities, or use a mitiq.Observable with"
                " `support`."
            )
        raise ValueError(
            f"The observable is on {width} qubits but the circuit has"
            f" {self.width}. {way_out}"
        )
