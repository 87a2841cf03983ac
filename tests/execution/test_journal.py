# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Runs that resume, and files that stay readable."""

import json
import re
import signal
import sys
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from support import (
    MIXED,
    NOISE,
    ROOT,
    Z0,
    Sampler,
    assert_covers,
    cnots,
    density,
    entangled,
    ideal,
    never,
    no_shot_noise,
    python,
)
from support import expected_counts as counts

from mitiq_pzne import (
    Plan,
    PurityExpFactory,
    PZNEWarning,
    combine_results,
    construct_circuits,
    load_journal,
    run_pzne,
)
from mitiq_pzne.backends import CirqExecutor
from mitiq_pzne.purity import Echo, Tomography

pytestmark = no_shot_noise

FIXTURES = ROOT / "tests" / "fixtures"


def pair(circuit):
    rho = density(circuit, NOISE)
    return (rho[0, 0] - rho[3, 3]).real, np.vdot(rho, rho).real


# Each kind of result, with a call that gives it.
KINDS = {
    "counts": (counts, {"observable": MIXED, "shots": 3000}),
    "echo": (counts, {"observable": MIXED, "shots": 9000, "purity": Echo(4)}),
    "matrix": (lambda c: density(c, NOISE), {"observable": MIXED}),
    "float": (lambda c: density(c, NOISE)[0, 0].real, {}),
    "pair": (pair, {}),
}


class Counting:
    """Wraps an executor, and can fail at one call."""

    def __init__(self, execute, fail_at=None, error=KeyboardInterrupt):
        self.execute, self.fail_at, self.error, self.calls = (
            execute,
            fail_at,
            error,
            0,
        )

    def __call__(self, circuit, **options):
        if self.calls == self.fail_at:
            raise self.error
        result = self.execute(circuit, **options)
        self.calls += 1
        return result


def run(executor, path, **options):
    options = {"observable": MIXED, "shots": 3000, "seed": 0} | options
    return run_pzne(entangled(), executor, journal=path, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("kind", KINDS)
def test_an_interrupted_run_with_no_seed_repeats_no_call(kind, path):
    execute, options = KINDS[kind]
    first, second = Counting(execute, fail_at=7), Counting(execute)
    with pytest.raises(KeyboardInterrupt):
        run_pzne(entangled(), first, journal=path, **options)
    with pytest.raises(ValueError, match="unfinished"):
        load_journal(path)
    resumed = run_pzne(entangled(), second, journal=path, **options)

    seed = json.loads(path.read_text().splitlines()[0])["experiment"]["seed"]
    whole = Counting(execute)
    assert resumed == run_pzne(entangled(), whole, seed=seed, **options)
    assert first.calls + second.calls == whole.calls
    assert run_pzne(entangled(), never, journal=path, **options) == resumed
    assert load_journal(path) == resumed


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
def test_a_killed_run_loses_nothing(path):
    killed = python(
        """
        import os, signal, sys
        from execution.test_journal import Counting, counts, run
        executor = Counting(counts)
        def execute(circuit, shots):
            if executor.calls == 20:
                os.kill(os.getpid(), signal.SIGKILL)
            return executor(circuit, shots=shots)
        run(execute, sys.argv[1])
        """,
        path,
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    rest = Counting(counts)
    result = run(rest, path)
    assert result == run(counts, None)
    assert rest.calls == result.diagnostics.circuits - 20


def test_a_failed_run_with_no_journal_says_where_its_results_are():
    with pytest.raises(OSError, match="offline") as caught:
        run(Counting(counts, 9, OSError("offline")), None, seed=None)
    (saved,) = re.findall("journal='(.*)'", caught.value.__notes__[-1])
    rest = Counting(counts)
    assert run(rest, saved, seed=None).diagnostics.circuits == rest.calls + 9


def test_a_file_torn_anywhere_resumes_to_the_same_result(path):
    expected, whole = run(counts, path), path.read_bytes()
    header = whole.index(b"\n")
    cuts = [
        0,
        5,
        40,
        header,
        header + 1,
        header + 30,
        len(whole) - 9,
        len(whole) - 1,
    ]
    for cut in [*cuts, *np.random.default_rng(0).integers(len(whole), size=4)]:
        path.write_bytes(whole[:cut])
        assert run(counts, path) == expected
        assert path.read_bytes().splitlines() == whole.splitlines(), cut


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"observable": Z0}, "observable"),
        ({"shots": 4000}, "shots"),
        ({"seed": 1}, "seed"),
        ({"twirl": False}, "twirl"),
        ({"readout": None}, "readout"),
        ({"purity": "shadow"}, "purity"),
        ({"factory": PurityExpFactory([1, 3, 7])}, "scale_factors"),
        (
            {"scale_noise": lambda c, s: c + cnots(4 * int(s) - 4)},
            "scale_noise",
        ),
    ],
)
def test_another_experiment_is_refused(change, cause, path):
    run(counts, path)
    path.write_bytes(torn := path.read_bytes()[:-5])
    with pytest.raises(
        ValueError, match=f"another experiment: it differs in {cause}"
    ):
        run(never, path, **change)
    with pytest.raises(ValueError, match="differs in circuit"):
        run_pzne(cnots(2), never, MIXED, shots=3000, seed=0, journal=path)
    assert path.read_bytes() == torn


@pytest.mark.parametrize(
    "edit, cause",
    [
        (
            lambda t: t.replace('"version":3', '"version":4'),
            "version 4.*Upgrade",
        ),
        (lambda t: "my notes", "not a mitiq-pzne journal"),
        (lambda t: '{"a": 1}\n', "not a mitiq-pzne journal"),
        (
            lambda t: t.replace('{"task":3,', '{"task":3'),
            "Line 6.*Delete that line",
        ),
        (lambda t: t.replace('{"task":3,', '{"task":999,'), "Line 6"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_kept(edit, cause, path):
    run(counts, path)
    path.write_text(text := edit(path.read_text()))
    for read in (load_journal, lambda p: run(never, p)):
        with pytest.raises(ValueError, match=cause):
            read(path)
    assert path.read_text() == text


def test_lines_of_another_run_are_refused(path, tmp_path):
    run(counts, path)
    run(counts, other := tmp_path / "other.jsonl", seed=1)
    ours, theirs = (p.read_text().splitlines(True) for p in (path, other))
    end = len(ours) + 1
    renumbered = [x.replace('{"task":3,', '{"task":4,') for x in ours]
    for lines, cause in [
        (ours + theirs, f"Line {end} .* another run"),
        (ours + theirs[1:-10], "another run"),
        (ours[:-1] + theirs[-1:], f"Line {end - 1} .* another run"),
        (renumbered, "Line 6 .* another circuit"),
    ]:
        path.write_text("".join(lines))
        with pytest.raises(ValueError, match=cause):
            load_journal(path)


def test_a_design_of_another_run_is_refused_in_version_2(path):
    ours, theirs = (FIXTURES / f"v2-{k}.jsonl" for k in ("counts", "echo"))
    experiment = theirs.read_text().splitlines(True)[1]
    path.write_text(ours.read_text() + experiment)
    with pytest.raises(ValueError, match="belongs to another run"):
        load_journal(path)


def test_a_warning_about_the_arguments_is_raised_once_and_kept(path):
    for call in (
        lambda: run(counts, path, observable="ZI"),
        lambda: run(never, path, observable="ZI"),
        lambda: load_journal(path),
    ):
        with pytest.warns(PZNEWarning, match="Qiskit's order") as caught:
            result = call()
        raised = tuple(str(warning.message) for warning in caught)
        assert raised == result.diagnostics.warnings


def test_a_second_writer_is_refused(path):
    refusals = []

    def execute(circuit, shots):
        if not refusals:
            with pytest.raises(
                RuntimeError, match="another run is writing"
            ) as caught:
                run(never, path)
            refusals.append(caught)
        return counts(circuit, shots)

    assert run(execute, path) == load_journal(path) and refusals


def test_a_copy_saved_by_a_windows_editor_opens(path):
    expected = run(counts, path)
    path.write_text(
        path.read_text() + "\n", encoding="utf-8-sig", newline="\r\n"
    )
    assert load_journal(path) == run(never, path) == expected


def test_a_journal_remembers_its_factory_and_takes_another(path):
    factory = PurityExpFactory(free_floor=False)
    result = run(counts, path, factory=factory)
    assert load_journal(path) == result
    assert run(never, path) != result
    assert load_journal(path, factory=factory) == result


@pytest.mark.parametrize(
    "name", ['"MyFactory"', '"PurityExpFactory","order":2']
)
def test_a_factory_that_cannot_be_rebuilt_is_not_replaced_in_silence(
    name, path
):
    result = run(counts, path, factory=PurityExpFactory())
    path.write_text(path.read_text().replace('"PurityExpFactory"', name))
    with pytest.raises(ValueError, match="Pass `factory`"):
        load_journal(path)
    assert load_journal(path, factory=PurityExpFactory()) == result


@pytest.mark.parametrize(
    "version, kind",
    [*product("12", ["counts", "matrix", "float", "pair"]), ("2", "echo")],
)
def test_stored_journals_open_and_resume(version, kind, path):
    """The fixtures are frozen: a new format needs new ones beside them."""
    execute, options = KINDS[kind]
    fixture = FIXTURES / f"v{version}-{kind}.jsonl"
    rho = density(entangled())
    truth = {
        "float": rho[0, 0].real,
        "pair": (rho[0, 0] - rho[3, 3]).real,
    }.get(kind, ideal(entangled(), MIXED))
    slack = 0.04 if "shots" in options else 1e-3
    assert load_journal(fixture).value == pytest.approx(truth, abs=slack)
    path.write_text("\n".join(fixture.read_text().splitlines()[:-2]))
    rest = Counting(execute)
    resumed = run_pzne(entangled(), rest, journal=path, **options)
    assert (
        resumed.value == pytest.approx(truth, abs=slack)
        and 0 < rest.calls <= 2
    )


def test_a_version_1_plan_opens():
    plan = Plan.load(FIXTURES / "v1-plan.jsonl")
    lines = (FIXTURES / "v1-plan-counts.json").read_text()
    result = combine_results(plan, json.loads(lines))
    assert_covers(result, ideal(entangled(), MIXED), 0.08)


def test_a_saved_plan_combines_like_its_original(path):
    plan = construct_circuits(entangled(), MIXED, shots=5000)
    results = list(map(Sampler(NOISE), plan, plan.shots))
    plan.save(path)
    loaded = Plan.load(path)
    assert combine_results(loaded, results) == combine_results(plan, results)
    with pytest.raises(ValueError, match="holds no circuits"):
        Plan.load(path)[0]


def test_a_plan_never_overwrites_results(path):
    run(CirqExecutor(0.01, seed=0), path)
    with pytest.raises(FileExistsError):
        construct_circuits(entangled(), MIXED).save(path)


def test_a_users_own_estimator_is_stored_and_asked_for_by_name(tmp_path):
    @dataclass(frozen=True)
    class Mine(Tomography):
        name = "mine"

    path = tmp_path / "run.jsonl"
    options = {"shots": 20_000, "seed": 1, "twirl": False, "journal": path}
    try:
        result = run_pzne(
            cnots(3, 0.8), Sampler(NOISE), Z0, purity=Mine(), **options
        )
        assert result.diagnostics.estimator == "mine"
        assert load_journal(path).value == result.value
    finally:
        del Tomography.known["mine"]
    with pytest.raises(
        ValueError, match=r"estimator 'mine'.*Import the module"
    ):
        load_journal(path)
