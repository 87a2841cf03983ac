# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Talks to the older Quafu platform, with pyquafu's accounts and circuits.

``QuafuExecutor`` uses this service when pyquafu is the installed client.

``quafu.Task`` is not used: it evaluates replies as Python, waits without a
time-out, and can raise after the task was accepted. The same forms are posted
here.
"""

import ast
import itertools
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from types import ModuleType
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from .chip import Chip
from .errors import (
    Ended,
    Malformed,
    QuafuError,
    Refused,
    Unanswered,
    Unauthorized,
    Unreachable,
)
from .program import Program
from .service import (
    CLIENT_ERRORS,
    NEW_TOKEN,
    TOKEN_VARIABLE,
    JobItem,
    Outcome,
    Reply,
    Service,
    identifier,
    parses,
    quoted,
)

_WAITING = (0, 1, 5)  # Queued, running, pending.
_COMPLETED = 2
_ENDED = {3: "it was cancelled", 4: "it failed"}
_STATUSES = (*_WAITING, _COMPLETED, *_ENDED)
_ACCOUNT_ERRORS = (201, 205, 400)
_CIRCUIT_ERRORS = (5001, 5004)
_SERVER_ERROR = 5003
_BAD_LOGIN = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
# These chips run more gates than they list, and pyquafu does not check them.
_INCOMPLETE_GATE_LISTS = ("ScQ-P156", "ScQ-P106")


class _Delay(NamedTuple):
    """Takes the place of pyquafu's Delay, which 0.4.1 cannot instantiate."""

    qubit: int
    nanoseconds: int
    name: str = "delay"

    def to_qasm(self, with_para: bool = False) -> str:
        return f"delay({self.nanoseconds}ns) q[{self.qubit}]"


class PyquafuService(Service):
    """Sends each circuit as a job of its own.

    This platform has no way to ask whether a submission arrived.
    """

    client = "pyquafu"

    def __init__(
        self,
        quafu: ModuleType,
        backend: str,
        token: str | None,
        url: str | None,
        timeout: float,
    ) -> None:
        self._quafu, self._backend, self._timeout = quafu, backend, timeout
        self._user = _account(quafu, token or os.environ.get(TOKEN_VARIABLE))
        self._url = (url or self._user.url).rstrip("/") + "/"
        self._system_id: object = None

    @parses("the list of backends")
    def _listing(self) -> Reply:
        """Asks for the backend's row in the platform's list."""
        listing = self._post(self._user.backends_api, {})
        rows = {row["system_name"]: row for row in listing["data"]}
        if self._backend not in rows:
            raise QuafuError(
                f"Quafu has no backend {self._backend!r}. Choose one of "
                f"{self._quoted(list(rows))}."
            )
        return rows[self._backend]

    def is_offline(self) -> bool:
        return str(self._listing().get("status")).lower() == "offline"

    @parses("the chip's data")
    def describe(self) -> Chip:
        row = self._listing()
        info = self._post(
            self._user.chip_api, {"system_name": self._backend.lower()}
        )
        self._system_id = row["system_id"]
        pairs = [
            [int(re.findall(r"\d+", end)[0]) for end in label.split("_")]
            for label in info["topological_structure"]
        ]
        # Labels such as Q1_Q2 need not start at 0: QASM counts them in order.
        labels = sorted({label for pair in pairs for label in pair})
        index = {label: i for i, label in enumerate(labels)}
        gates = frozenset(gate.lower() for gate in row["valid_gates"] or ())
        couplers = frozenset((index[a], index[b]) for a, b in pairs)
        return Chip(
            self._backend,
            int(row["qubits"]),
            frozenset() if self._backend in _INCOMPLETE_GATE_LISTS else gates,
            couplers,
            "delay" in gates,
        )

    def submit(self, tasks: Sequence[JobItem], name: str, key: str) -> str:
        (task,) = tasks
        form = {
            "qtasm": self._qasm(task.program),
            "shots": task.shots,
            "qubits": max(task.program.qubits) + 1,
            "scan": 0,
            "tomo": 0,
            "selected_server": self._system_id,
            "compile": 0,
            "priority": self._user.priority,
            "task_name": name,
            "pyquafu_version": self._quafu.get_version(),
            "runtime_job_id": "",
        }
        reply = self._post(self._user.exec_async_api, form)
        return identifier(reply.get("task_id"), self._user.api_token)

    def _qasm(self, program: Program) -> str:
        """Writes a program in pyquafu's own dialect of QASM."""
        circuit = self._quafu.QuantumCircuit(
            max(program.qubits) + 1, len(program.columns)
        )
        for name, qubits, value in program.gates:
            if name == "barrier":
                # pyquafu widens a barrier over any gap, which would stall
                # others.
                runs = itertools.groupby(
                    enumerate(qubits), lambda p: p[1] - p[0]
                )
                for _, run in runs:
                    circuit.barrier([qubit for _, qubit in run])
            elif name == "delay":
                circuit.gates.append(_Delay(qubits[0], round(value or 0)))
            else:
                angles = [] if value is None else [value]
                getattr(circuit, name)(*qubits, *angles)
        circuit.measure(program.measured)
        text = circuit.to_openqasm()
        # pyquafu writes 1e-07, which its own grammar rejects.
        return re.sub(r"[\d.]+e-\d+", lambda m: f"{float(m[0]):.12f}", text)

    @parses("the result")
    def fetch(self, job: str, index: int) -> Outcome | None:
        reply = self._recall(job)
        status = reply.get("status")
        if type(status) is not int or status not in _STATUSES:
            raise Malformed(f"its status is unknown: {self._quoted(status)}")
        if status in _WAITING:
            return None
        if status in _ENDED:
            detail = self._message(reply)
            raise Ended(_ENDED[status] + (f" ({detail})" if detail else ""))
        if isinstance(counts := reply["res"], str):
            counts = ast.literal_eval(counts)  # which runs nothing
        return Outcome({**counts}, reply.get("openqasm"))

    def _recall(self, job: str) -> Reply:
        """Asks for the state and the result of one task."""
        try:
            return self._post(self._user.exec_recall_api, {"task_id": job})
        except Unauthorized:
            raise
        except Refused as error:
            refusal = error
        # One code can mean a bad token or an unknown task. A request that
        # names no task tells them apart.
        try:
            self._post(self._user.backends_api, {})
        except Refused as error:
            refusal = Unauthorized(str(error))
        raise refusal

    def _post(self, path: str, form: dict[str, object]) -> Reply:
        """Posts a form, and returns the reply or raises its error."""
        response = self._exchange(path, form)
        if isinstance(response, QuafuError):
            raise response
        reading = path != self._user.exec_async_api
        _check_http(response.status_code, reading)
        reply = _json(response)
        codes = (reply.get("status"), reply.get("code"))
        # The platform also reports errors inside a reply of HTTP 200.
        for http in (*_BAD_LOGIN, HTTPStatus.TOO_MANY_REQUESTS):
            if http in codes:
                _check_http(http.value, reading)
        if any(code in _ACCOUNT_ERRORS for code in codes):
            raise Refused(
                f"Quafu refused: {self._message(reply)}. Check the token, and"
                " the tasks left on the account"
            )
        if any(code in _CIRCUIT_ERRORS for code in codes):
            raise Refused(f"Quafu refused the circuit: {self._message(reply)}")
        if _SERVER_ERROR in codes:
            raise Unanswered(f"server error: {self._message(reply)}")
        return reply

    def _exchange(self, path: str, form: dict[str, object]) -> Any:
        """Posts a form over HTTP.

        Returns:
            The response, or a ``QuafuError`` for the caller to raise. Raised
            here, it would carry the request and the token.
        """
        import requests
        from urllib3.exceptions import ConnectTimeoutError

        headers = {
            "api_token": self._user.api_token,
            "Content-Type": "application/x-www-form-urlencoded;charset=UTF-8",
        }
        with requests.Session() as session:
            # A proxy could read the token from plain HTTP.
            session.trust_env = urlsplit(self._url).scheme == "https"
            try:
                return session.post(
                    self._url + path,
                    data=urlencode(form),
                    headers=headers,
                    timeout=self._timeout,
                    allow_redirects=False,  # The token would follow.
                )
            except requests.RequestException as error:
                cause = error.args[0] if error.args else None
                reason = getattr(cause, "reason", None)
                # This class also covers refused connections and unknown hosts.
                if isinstance(reason, ConnectTimeoutError):
                    return Unreachable(f"cannot connect to {self._url}")
                if isinstance(error, requests.Timeout):
                    return Unanswered(f"no response in {self._timeout:g} s")
                return Unanswered(
                    f"the connection failed ({type(error).__name__})"
                )

    def _message(self, reply: Reply) -> str:
        return self._quoted(reply.get("message") or reply.get("msg") or "")

    def _quoted(self, text: object) -> str:
        return quoted(text, self._user.api_token)


@parses("the reply")
def _json(response: Any) -> Reply:
    return {**response.json()}


def _check_http(http: int, reading: bool) -> None:
    """Raises unless the status is 200. A submission is not ``reading``."""
    if http in _BAD_LOGIN:
        raise Unauthorized(
            f"Quafu rejected the token (HTTP {http}). {NEW_TOKEN}"
        )
    if http == HTTPStatus.TOO_MANY_REQUESTS and reading:
        raise Unanswered(f"too many requests (HTTP {http})")
    if http in CLIENT_ERRORS and http != HTTPStatus.REQUEST_TIMEOUT:
        raise Refused(f"Quafu refused the request (HTTP {http})")
    if http != HTTPStatus.OK:
        raise Unanswered(f"HTTP {http}")


def _account(quafu: ModuleType, token: str | None) -> Any:
    """Makes a ``quafu.User`` from the token, or from the saved account."""
    # Loading a saved account overwrites settings on the class, so give it its
    # own.
    settings = {
        k: v for k, v in vars(quafu.User).items() if isinstance(v, str)
    }
    kind, user = type("User", (quafu.User,), settings), None
    unreadable = OSError, LookupError, TypeError, ValueError
    with suppress(quafu.exceptions.UserError, *unreadable):
        user = kind(token.strip() if token else None)
    if user is None:
        raise QuafuError(
            f"No Quafu token was found. {NEW_TOKEN}, or save one with "
            "quafu.User(token).save_apitoken()."
        )
    if not re.fullmatch(r"[!-~]+", str(user.api_token)):
        raise QuafuError(
            f"The token has spaces or non-ASCII text in it. {NEW_TOKEN}."
        )
    return user
