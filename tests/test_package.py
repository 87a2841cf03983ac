# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""What the package loads, what it needs from Mitiq, and its own rules."""

import ast
import functools
import shutil
from pathlib import Path

import mitiq
import pytest
from mitiq.zne import LinearFactory
from support import ROOT, python

LICENCE = "# This source code is licensed under the GPL license (v3)"
# Mitiq's Executor has no public way to these.
OF_MITIQS_EXECUTOR = ("_calls_to_executor", "_executor", "_max_batch_size")
# Also the public members of named tuples; and Qiskit's fast `append` and its
# only way to set a layout, which tests/circuits covers.
ALLOWED_PRIVATE = (
    *OF_MITIQS_EXECUTOR,
    *("_asdict", "_fields", "_replace"),
    *("_append", "_layout"),
)
# These need an optional package, so each loads only when a circuit or an
# executor calls for it.
ALLOWED_LATE = {
    f"qiskit_{name}"
    for name in ("composites", "estimator", "frontend", "names")
}
LOADED = """
import sys
sys.path.insert(0, sys.argv[1])
sys.modules["mitiq_pzne"] = None
import mitiq.experimental
before = set(sys.modules)
import mitiq.experimental.pzne
heavy = "qiskit", "quafu", "dask", "stim", "scipy.stats"
heavy += ("mitiq.experimental.pzne.backends",)
print([name for name in set(sys.modules) - before if name.startswith(heavy)])
"""
MAIN_JOB = """
import cirq, mitiq
from {0} import execute_with_pzne
from {0}.backends import CirqExecutor
circuit = cirq.Circuit([cirq.CNOT(*cirq.LineQubit.range(2))] * 5)
observable = mitiq.Observable(mitiq.PauliString("Z"))
executor = CirqExecutor(0.03, seed=0)
assert abs(execute_with_pzne(circuit, executor, observable, seed=0) - 1) < 0.02
"""


def test_the_core_works_without_qiskit_and_a_missing_extra_is_named():
    hide = "import sys; sys.modules.update(qiskit=None, qiskit_aer=None)"
    use = "from mitiq_pzne.backends import *; AerExecutor()"
    done = python(hide + MAIN_JOB.format("mitiq_pzne") + use)
    assert done.stderr.strip().endswith('pip install ".[qiskit]"')


def test_a_copy_works_within_mitiq_and_loads_nothing_heavy(tmp_path):
    shutil.copytree(Path(mitiq.__file__).parent, tmp_path / "mitiq")
    shutil.copytree(
        ROOT / "mitiq_pzne", tmp_path / "mitiq" / "experimental" / "pzne"
    )
    done = python(
        LOADED + MAIN_JOB.format("mitiq.experimental.pzne"), tmp_path
    )
    assert (done.returncode, done.stdout.strip()) == (0, "[]"), done.stderr


def test_the_private_names_of_mitiqs_factory_that_subclassing_needs():
    factory = LinearFactory([1, 2], shot_list=[3, 4])
    assert (factory._scale_factors, factory._shot_list) == ([1, 2], [3, 4])
    factory._instack, factory._outstack = [{"scale_factor": 2.0}], [0.5]
    factory._zne_limit, factory._zne_error, factory._zne_curve = 0.9, 0.1, abs
    assert list(factory.get_scale_factors()) == [2.0]
    assert list(factory.get_expectation_values()) == [0.5]
    assert factory.get_zero_noise_limit() == 0.9
    assert factory.get_zero_noise_limit_error() == 0.1
    assert factory.get_extrapolation_curve() is abs
    assert factory._already_reduced is False


def test_the_private_names_of_mitiqs_executor_that_wrapping_needs():
    executor = mitiq.Executor(abs, max_batch_size=7)
    found = [getattr(executor, name) for name in OF_MITIQS_EXECUTOR]
    assert found == [0, abs, 7]


def test_every_file_starts_with_the_licence():
    folders = ("mitiq_pzne", "tests", "examples", "docs", "upstream")
    paths = [p for folder in folders for p in (ROOT / folder).rglob("*.py")]
    assert not [
        p for p in paths if not p.read_text("utf-8").startswith(LICENCE)
    ]


def imports(tree):
    """Each import in a tree, with the dotted names that it brings in."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = "." * node.level + (node.module or "")
            yield from (f"{source}.{alias.name}" for alias in node.names)


def is_private(name):
    """Python's and Cirq's protocols also end in an underscore."""
    return name.startswith("_") and not name.endswith("_")


def foreign_private_names(tree):
    """Those that a module imports, or uses and never defines.

    A subclass may use the private members of its base, through ``self``.
    """
    defined, used = set(ALLOWED_PRIVATE), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                used.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
    imported = {part for name in imports(tree) for part in name.split(".")}
    return sorted(filter(is_private, imported | (used - defined)))


def late_imports(tree):
    """Those of our own modules inside functions, which could hide a circle."""
    return [
        name
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for name in imports(function)
        if name.startswith((".", "mitiq_pzne"))
        and ALLOWED_LATE.isdisjoint(name.split("."))
    ]


@pytest.mark.parametrize(
    ("faults", "example"),
    [
        (foreign_private_names, "from mitiq.zne import _fit"),
        (foreign_private_names, "result._summary.value"),
        (late_imports, "def run():\n    from .plan import Plan"),
    ],
)
def test_modules_keep_to_each_others_public_names_and_layers(faults, example):
    assert faults(ast.parse(example))
    assert not {
        str(path.relative_to(ROOT)): found
        for path, tree in modules().items()
        if (found := faults(tree))
    }


@functools.cache
def modules():
    paths = (ROOT / "mitiq_pzne").rglob("*.py")
    return {path: ast.parse(path.read_text("utf-8")) for path in paths}
