# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Describes what a Quafu backend accepts, and checks circuits against it.

Each service makes a ``Chip``. The executor checks every circuit with it before
any task is sent.
"""

from dataclasses import dataclass, replace

from ...data.alerts import warn
from .gates import Statement
from .program import Program


@dataclass(frozen=True)
class Chip:
    """The description of a backend. A limit of ``None`` means no limit.

    Attributes:
        name: The backend's name on the platform.
        size: The number of physical qubits.
        gates: The names of the gates that it runs. An empty set allows any.
        couplers: The pairs of qubits that take a CZ. An empty set allows any.
        delays: Whether it runs delays.
        min_shots, max_shots, shot_step: The shots that one task may have.
        max_active: The most qubits that one circuit may use.
        max_depth: The most layers of native gates in one circuit.
        job_size: The most tasks that are sent in one request.
    """

    name: str
    size: int
    gates: frozenset[str]
    couplers: frozenset[tuple[int, int]]
    delays: bool = False
    min_shots: int = 1
    max_shots: int | None = None
    shot_step: int = 1
    max_active: int | None = None
    max_depth: int | None = None
    job_size: int = 1

    def check_shots(self, shots: int) -> None:
        """Raises ValueError if one task cannot have this many shots."""
        if shots % self.shot_step or not (
            self.min_shots <= shots <= (self.max_shots or shots)
        ):
            top = f" to {self.max_shots}" if self.max_shots else " or more"
            raise ValueError(
                f"{self.name} takes {self.min_shots}{top} shots a circuit, in"
                f" steps of {self.shot_step}; got {shots}"
            )

    def fit(self, program: Program) -> Program:
        """Adapts a program to this chip.

        Returns:
            The program with each CZ in the direction of its coupler, and
            without the delays that the chip cannot run.

        Raises:
            ValueError: If a qubit, gate or coupler is missing, or the program
                is too large.
        """
        if max(program.qubits) >= self.size:
            raise ValueError(
                f"{self.name} has qubits 0 to {self.size - 1}, and no qubit "
                f"{max(program.qubits)}. Choose others with qubits=[...]."
            )
        program = replace(program, gates=tuple(map(self._fit, program.gates)))
        for what, found, limit in (
            ("qubits", len(program.qubits), self.max_active),
            ("layers of native gates", program.depth, self.max_depth),
        ):
            if limit is not None and found > limit:
                raise ValueError(
                    f"{self.name} runs at most {limit} {what}, and this"
                    f" circuit has {found}. Use a smaller circuit or lower"
                    " scale factors."
                )
        return program

    def _fit(self, gate: Statement) -> Statement:
        """Adapts one gate to this chip, or raises ValueError."""
        if gate.name == "delay" and (not self.delays or gate.value is None):
            why = "no delay in units of dt" if self.delays else "no delays"
            warn(
                f"{self.name} takes {why}, so they are left out: the ideal"
                " value is the same, but the qubits idle less."
            )
            return Statement("rz", gate.qubits, 0.0)
        if gate.name in ("barrier", "delay"):
            return gate
        if self.gates and gate.name not in self.gates:
            raise ValueError(
                f"{self.name} does not list the gate {gate.name}. Choose a"
                " backend that has h, rx, ry, rz and cz."
            )
        is_coupled = not self.couplers or gate.qubits in self.couplers
        if gate.name != "cz" or is_coupled:
            return gate
        a, b = gate.qubits
        if (b, a) in self.couplers:
            return Statement("cz", (b, a))
        near = sorted(
            {q for pair in self.couplers if a in pair for q in pair} - {a}
        )
        raise ValueError(
            f"Qubits {a} and {b} of {self.name} are not coupled; the"
            f" neighbours of {a} are {near}. Choose coupled ones with"
            " qubits=[...], or route the circuit first."
        )
