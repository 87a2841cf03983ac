# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Talks to the current Quafu platform, with quafu-sdk's login and transport.

``QuafuExecutor`` uses this service when quafu-sdk is the installed client.

``Client.submit`` picks an idempotency key that cannot be saved, and
``Job.results`` waits for a whole job with fixed time-outs. So the same
requests go through ``Client._request``, the one private name used here.
"""

from collections.abc import Sequence
from http import HTTPStatus
from types import ModuleType
from urllib.parse import quote

from .chip import Chip
from .errors import (
    Ended,
    Hopeless,
    Malformed,
    QuafuError,
    Refused,
    TooLarge,
    Unanswered,
    Unauthorized,
    Unreachable,
)
from .service import (
    CLIENT_ERRORS,
    NEW_TOKEN,
    JobItem,
    Outcome,
    Quota,
    Reply,
    Service,
    identifier,
    parses,
    quoted,
)

# The most tasks in a job. A job is refused whole when the quota runs out, so
# small ones waste less of it. They also keep a request small.
_JOB_SIZE = 50
_JOB_ENDED = ("Finished", "PartiallyFinished", "Failed", "Cancelled")
_SIZE_ERRORS = ("payload_too_large", "job_too_large")


class SdkService(Service):
    """Sends jobs of many circuits, each with an idempotency key."""

    client = "quafu-sdk"
    # How long the platform keeps a key is not published. The client's own
    # retries rely on it for this long.
    replay_window = 480.0

    def __init__(
        self,
        quafu: ModuleType,
        backend: str,
        token: str | None,
        url: str | None,
        timeout: float,
    ) -> None:
        self._quafu, self._backend, self._timeout = quafu, backend, timeout
        problem = None
        try:
            self._client = quafu.Client(api_key=token, base_url=url)
        except quafu.QuafuError as error:
            problem = quoted(error, token) if token else str(error).rstrip(".")
        if problem is not None:
            raise QuafuError(
                f"quafu-sdk cannot use this token or url: {problem}."
            )
        self._check_login()

    def _check_login(self) -> None:
        # Without a login the client would open a browser and wait for an hour.
        credential = self._client.credential
        if credential is None or credential.expired():
            raise Unauthorized(
                f"No Quafu token or current login was found. {NEW_TOKEN}, or"
                " run: quafu login"
            )

    @property
    def _token(self) -> str:
        return str(self._client.credential.authorization().split()[-1])

    @parses("the backend's description")
    def describe(self) -> Chip:
        path = f"/backends/{quote(self._backend, safe='')}/metadata"
        reply = self._request("GET", path, auth=False)
        limits = reply.get("limits") or {}

        def limit(name: str) -> int | None:
            return int(limits[name]) if limits.get(name) else None

        size, most = int(reply["n_qubits"]), limit("max_qubits")
        active = limits.get("qubit_count") == "active"
        return Chip(
            self._backend,
            size if active else min(size, most or size),
            frozenset(reply.get("basis_gates") or ()),
            frozenset(
                (int(a), int(b)) for a, b in reply.get("coupling_map") or ()
            ),
            min_shots=limit("min_shots") or 1,
            max_shots=limit("max_shots"),
            shot_step=limit("shots_step") or 1,
            max_active=most,
            max_depth=limit("max_depth"),
            job_size=min(_JOB_SIZE, limit("max_tasks_per_job") or _JOB_SIZE),
        )

    @parses("the list of devices")
    def is_offline(self) -> bool:
        reply = self._request("GET", "/devices", auth=False)
        simulator = reply.get("simulator") or {}
        kinds = "devices", "simulated_chips"
        rows = [row for kind in kinds for row in reply.get(kind) or ()]
        status = {row["name"]: row.get("status") for row in rows}
        if self._backend not in status and self._quota_kind() != "real":
            status[self._backend] = simulator.get("status")
        return status.get(self._backend) == "offline"

    def _quota_kind(self) -> str:
        """Names which of the account's three quotas this backend uses."""
        if self._backend == "sim" or self._backend.endswith("-sim-jiuding"):
            return "sim"
        return "noisy" if self._backend.endswith("-sim") else "real"

    @parses("the quota")
    def quota(self) -> Quota | None:
        reply = self._request("GET", "/stats/me?days=1")
        row = reply["quota"][self._quota_kind()]
        if row["hard_limit"] is None:
            return None
        return Quota(
            int(row["remaining"]),
            max(0, int(row["hard_limit"]) - int(row["used"])),
            quoted(row.get("resets_at") or "the day's end", self._token),
        )

    def unfinished(self, job: str) -> int | None:
        path = f"/jobs/{quote(job, safe='')}/status"
        try:
            reply = self._request("GET", path, endpoint="job", job_id=job)
            return _unfinished(reply)
        except Unauthorized:
            raise
        except (Malformed, Refused):
            return None  # Each task then answers for itself.

    def submit(self, tasks: Sequence[JobItem], name: str, key: str) -> str:
        body = {
            "mode": "collection",
            "target": self._backend,
            "shots": tasks[0].shots,
            "circuit_level": "physical",  # What compiler="none" sends.
            "circuits": [
                {"qasm": t.program.qasm(), "shots": t.shots} for t in tasks
            ],
            "name": name,
            "client_ref": key,
        }
        reply = self._request("POST", "/jobs", body=body, endpoint="job")
        return identifier(reply.get("job_id"), self._token)

    @parses("the result")
    def fetch(self, job: str, index: int) -> Outcome | None:
        path = f"/jobs/{quote(job, safe='')}/tasks/{index}"
        path += "?include=counts,executed"
        reply = self._request(
            "GET", path, endpoint="task", task_id=f"{job}-{index}", job_id=job
        )
        result = self._quafu.Result(reply)
        if not isinstance(result.status, str):
            raise Malformed("the reply has no status")
        if result.status == "Cancelled":
            raise Ended("it was cancelled")
        if result.status == "Failed":
            error = result.error or {}
            cause = error.get("detail") or error.get("category")
            detail = quoted(cause or "no cause given", self._token)
            kind = Hopeless if error.get("retryable") is False else Ended
            raise kind(f"it failed ({detail})")
        if not result.ok:
            return None
        # The reply declares its own bit order, and the client applies it.
        counts = {**result.reorder("c0_leftmost")}
        if (calibration := result.calibration_id) is not None:
            calibration = quoted(calibration, self._token)
        return Outcome(counts, result.executed_qasm, calibration)

    def _request(self, method: str, path: str, **options: object) -> Reply:
        """Makes one request, and returns the reply or raises its error."""
        self._check_login()
        try:
            return self._client._request(
                method,
                path,
                retry="none",
                read_timeout=self._timeout,
                connect_timeout=self._timeout,
                **options,
            )
        except self._quafu.QuafuError as error:
            failure = self._translate(error, reading=method == "GET")
        except (AttributeError, ValueError, RecursionError):
            # The client trusts the shape of an error's body.
            failure = Malformed("the reply came in an unknown form")
        raise failure

    def _translate(self, error: Exception, reading: bool) -> QuafuError:
        """Turns an error of the client into the matching one of ``errors``.

        Args:
            error: What quafu-sdk raised.
            reading: Whether the request only read, and so created no task.
        """
        quafu, text = self._quafu, quoted(error, self._token)
        details = vars(error)
        http, body = details["status"] or 0, details["body"]
        if isinstance(error, quafu.ServerUnavailable):
            if not (details["sent"] or http):
                return Unreachable(text)
            failure = Unanswered(text)
            if isinstance(body, dict) and body.get("retryable") is False:
                failure.retryable = False
            return failure
        is_throttled = reading and http == HTTPStatus.TOO_MANY_REQUESTS
        if is_throttled or http == HTTPStatus.REQUEST_TIMEOUT:
            return Unanswered(text)
        is_bad_login = http == HTTPStatus.UNAUTHORIZED
        if is_bad_login or isinstance(error, quafu.AuthError):
            return Unauthorized(
                f"Quafu rejected the token: {text}. {NEW_TOKEN}"
            )
        is_our_fault = http in CLIENT_ERRORS
        if isinstance(error, quafu.ProtocolError) and not is_our_fault:
            return Malformed(text)
        is_large = http == HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        if is_large or details["code"] in _SIZE_ERRORS:
            return TooLarge(f"Quafu refused: {text}")
        return Refused(f"Quafu refused: {text}")


@parses("the job's status")
def _unfinished(status: Reply) -> int:
    """Counts the tasks that are queued or running, from a job's status."""
    if status["status"] in _JOB_ENDED:
        return 0
    return int(status["counts"]["queued"]) + int(status["counts"]["running"])
