# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Tells whether a journal belongs to a call.

A run's identity is a JSON object with all that must be equal for a journal to
resume. ``Journal`` writes it in the header, and names a folder's files by it.
"""

from ..circuits.identity import content_digest
from ..data.common import Record
from ..planning.request import Request
from .device import AnyDevice


def run_identity(request: Request, device: AnyDevice | None) -> Record:
    """Returns the request's identity, joined by that of the device."""
    settings = device and device.settings(request.bare_circuit)
    identity = request.identity() | {
        "device": device and device.identity(),
        "simulator": settings and content_digest(settings),
    }
    if device is not None and (options := device.options()) is not None:
        if request.shots or request.shot_list or request.precision:
            options.pop("shots", None)  # Those of the call are used.
        identity["options"] = options
    return identity


def changed_arguments(saved: Record, current: Record) -> list[str]:
    """Names what differs between two identities, but for device options."""
    ignored = {"options"}
    if not (saved.get("simulator") and current.get("simulator")):
        ignored.add("simulator")  # A function may wrap the same simulator.
    keys = [key for key in current | saved if key not in ignored]
    return [key for key in keys if saved.get(key) != current.get(key)]


def changed_options(saved: Record, current: Record) -> list[str]:
    """Names the device's options that differ, if both identities have them."""
    old, new = saved.get("options"), current.get("options")
    if not isinstance(old, dict) or new is None:
        return []
    return [
        f"the device's option {name}"
        for name in sorted(old | new)
        if old.get(name) != new.get(name)
    ]
