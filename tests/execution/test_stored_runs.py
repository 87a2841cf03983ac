# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Journals and plans of formats 2 and 3 still open and resume.

The fixtures are frozen. ``v2-measured.json`` and ``v3-measured.json`` hold
what their writers read from each. The fit may improve, so its value is checked
only loosely.
"""

import itertools
import json
import lzma
from collections import ChainMap

import cirq
import numpy as np
import pytest
from support import (
    NOISE,
    ROOT,
    A,
    B,
    C,
    D,
    density,
    entangled,
    expected_counts,
    never,
)

from mitiq_pzne import (
    Plan,
    PurityExpFactory,
    combine_results,
    construct_circuits,
    load_journal,
    run_pzne,
)
from mitiq_pzne.purity import Echo, Shadow

# Runs this small, with no shot noise, earn warnings that are tested elsewhere.
pytestmark = pytest.mark.filterwarnings("ignore::mitiq_pzne.PZNEWarning")

FIXTURES = ROOT / "tests" / "fixtures"


def chain(*qubits):
    links = [cirq.CZ(*pair) for pair in itertools.pairwise(qubits)]
    return cirq.Circuit(cirq.ry(0.4).on_each(qubits), links)


def matrix(circuit):
    return density(circuit, NOISE)


def chance_of_zeros(circuit):
    return matrix(circuit)[0, 0].real


def one_qubit_float(circuit):
    rho = density(circuit, lambda op: cirq.depolarize(0.004).on(A), [A])
    return rho[0, 0].real


def by_length(circuit):
    """A float to which no product state gives a signal."""
    return 0.98 ** sum(len(op.qubits) == 2 for op in circuit.all_operations())


def with_opaque_gate():
    """A circuit that is too wide for shadows, and has no inverse to echo."""
    qiskit = pytest.importorskip("qiskit")
    circuit = qiskit.QuantumCircuit(17)
    circuit.append(qiskit.circuit.Gate("opaque", 1, []), [0])
    for qubit in range(16):
        circuit.cx(qubit, qubit + 1)
    return circuit


def repeat_last_gate(circuit, scale):
    scaled = circuit.copy()
    for _ in range(16 * (int(scale) - 1)):
        scaled.cx(15, 16)
    return scaled


def flips_by_length(circuit, shots):
    flipped = round(shots * (1 - 0.995 ** circuit.count_ops()["cx"]) / 2)
    bits = circuit.count_ops()["measure"]
    return {"0" * bits: shots - flipped, "1" * bits: flipped}


def call(name):
    """Give the circuit, executor and options with which a file was written."""
    z = {"observable": cirq.Z(A)}
    if name == "unmeasured":
        options = {
            "observable": "Z" + "I" * 16,
            "scale_noise": repeat_last_gate,
            "shots": 3000,
            "readout": None,
            "twirl": False,
        }
        return with_opaque_gate(), flips_by_length, options
    return {
        "surveyed-echo": (
            chain(A, B, C, D),
            expected_counts,
            z | {"shots": 4000},
        ),
        "twins": (
            chain(A, B, C),
            expected_counts,
            {"observable": cirq.X(B), "shots": 8000, "max_circuits": 48},
        ),
        "stages": (
            chain(A, B),
            expected_counts,
            z | {"precision": 0.004, "max_circuits": 60},
        ),
        "shadow": (
            entangled(),
            expected_counts,
            z | {"shots": 4000, "purity": Shadow(6)},
        ),
        "two-design": (
            chain(A, B, C),
            chance_of_zeros,
            {"factory": PurityExpFactory([1, 3], free_floor=False)},
        ),
        "matrix-echo": (entangled(), matrix, z | {"purity": Echo(2)}),
        "blind-floats": (chain(A, B), by_length, {}),
        "pilot": (chain(A, B), expected_counts, z | {"shots": 50_000}),
        "echo-pilot": (
            chain(A, B, C, D),
            expected_counts,
            z | {"shots": 50_000},
        ),
        "float-first-round": (entangled(), chance_of_zeros, {}),
        "routes-first-round": (
            cirq.Circuit([cirq.ry(0.2).on(A)] * 4),
            one_qubit_float,
            {},
        ),
    }[name]


FINISHED = [
    "surveyed-echo",
    "shadow",
    "two-design",
    "matrix-echo",
    "blind-floats",
    "unmeasured",
    "twins",
    "stages",
]
STOPPED = ["pilot", "echo-pilot", "float-first-round", "routes-first-round"]


def copy_of(name, folder):
    """Put a stored journal in a folder. The one large file is compressed."""
    (fixture,) = FIXTURES.glob(f"v[23]-{name}.jsonl*")
    path, data = folder / "run.jsonl", fixture.read_bytes()
    path.write_bytes(
        lzma.decompress(data) if fixture.suffix == ".xz" else data
    )
    return path


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def tasks_in(lines):
    return [line["design"]["tasks"] for line in lines if "design" in line][-1]


def released(name):
    files = FIXTURES.glob("v?-measured.json")
    return ChainMap(*(json.loads(file.read_text()) for file in files))[name]


def assert_as_released(result, name):
    then = released(name)
    assert result.shots == then["shots"]
    for field in ("scale_factors", "expectation_values", "purities"):
        np.testing.assert_allclose(getattr(result, field), then[field], 1e-6)
    assert result.value == pytest.approx(then["value"], abs=0.1)


def resume(name, path):
    """Resume a run, and give its result and how many circuits it ran."""
    circuit, execute, options = call(name)
    sent = []

    def executor(circuit, **shots):
        sent.append(circuit)
        return execute(circuit, **shots)

    return run_pzne(circuit, executor, journal=path, **options), len(sent)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_journal_opens_and_runs_only_what_it_lacks(name, tmp_path):
    path = copy_of(name, tmp_path)
    assert_as_released(load_journal(path), name)

    # The executors are deterministic, so only the same circuits give the same
    # measurements again.
    lines = path.read_text().splitlines(True)
    lost = [line for line in lines if line.startswith('{"task"')][-3:]
    path.write_text("".join(line for line in lines if line not in lost))
    result, circuits_run = resume(name, path)
    assert circuits_run == 3
    assert_as_released(result, name)


@pytest.mark.parametrize("name", STOPPED)
def test_a_run_stopped_in_its_first_round_resumes(name, tmp_path):
    path = copy_of(name, tmp_path)
    with pytest.raises(ValueError, match="unfinished"):
        load_journal(path)
    before = records(path)
    result, circuits_run = resume(name, path)

    after = records(path)
    assert after[: len(before)] == before
    first, whole = tasks_in(before), tasks_in(after)
    assert len(whole) > len(first)
    assert [task[:7] for task in whole[: len(first)]] == [t[:7] for t in first]
    assert circuits_run == len(whole) - sum("task" in line for line in before)

    # The second round may be planned otherwise than it was then.
    then = released(name)
    assert 0.9 * then["shots"] <= result.shots <= call(name)[2].get("shots", 0)
    lowest = then["expectation_values"][0]
    assert result.unmitigated == pytest.approx(lowest, abs=0.02)
    assert result.value == pytest.approx(then["value"], abs=0.1)

    circuit, _, options = call(name)
    assert run_pzne(circuit, never, journal=path, **options) == result


def test_a_saved_plan_combines_its_results():
    counts = json.loads((FIXTURES / "v2-plan-counts.json").read_text())
    plan = Plan.load(FIXTURES / "v2-plan.jsonl")
    assert plan.shots == tuple(sum(each.values()) for each in counts)
    assert_as_released(combine_results(plan, counts), "plan")


def test_an_older_plans_results_do_not_fit_the_plan_made_today():
    counts = json.loads((FIXTURES / "v2-plan-counts.json").read_text())
    plan = construct_circuits(chain(A, B, C), cirq.Z(A), shots=4000, seed=0)
    with pytest.raises(ValueError, match=r"another release.*Plan\.load"):
        combine_results(plan, counts)


@pytest.mark.parametrize(
    "shots, scales, is_proved",
    [(None, [1, 3], False), (3000, [3, 1], False), (3000, [1, 3], True)],
)
def test_a_plan_made_again_warns_unless_its_shots_prove_it_the_same(
    shots, scales, is_proved
):
    """Another release's plan may have just as many circuits."""
    options = {"shots": shots, "scale_factors": scales, "seed": 0}
    run, again = (
        construct_circuits(chain(A, B), cirq.Z(A), **options) for _ in "12"
    )
    counts = [expected_counts(c, n or 400) for c, n in zip(run, run.shots)]

    def warns(plan):
        warnings = combine_results(plan, counts).diagnostics.warnings
        return any("never asked for" in text for text in warnings)

    assert (warns(run), warns(again)) == (False, not is_proved)


def test_old_results_are_not_matched_to_scales_in_another_order(tmp_path):
    """Their checksums fit, since they hold only the indices of the scales."""
    header, *lines = records(copy_of("pair", tmp_path))
    header["experiment"]["scale_factors"].reverse()
    kept = [header, *(line for line in lines if "design" not in line)]
    path = tmp_path / "run.jsonl"
    path.write_text("".join(json.dumps(line) + "\n" for line in kept))
    with pytest.raises(ValueError, match="cannot be planned again"):
        run_pzne(
            entangled(),
            lambda circuit: (0.5, 0.9),
            factory=PurityExpFactory([5, 3, 1]),
            journal=path,
        )
