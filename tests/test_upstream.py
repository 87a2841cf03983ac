# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The first pull request to Mitiq is small, works, and agrees with us."""

import importlib
import re
import runpy
import sys

import mitiq.experimental
import pytest
from support import ROOT, python

import mitiq_pzne

SCRIPT = runpy.run_path(str(ROOT / "upstream" / "assemble.py"))
NAME = "mitiq.experimental.pzne"


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """The pull request, assembled and imported into the installed Mitiq."""
    assert SCRIPT["assemble"](tmp_path) < 1000
    folder = tmp_path / SCRIPT["PACKAGE"].parent
    paths = [str(folder), *mitiq.experimental.__path__]
    monkeypatch.setattr(mitiq.experimental, "__path__", paths)
    with pytest.warns(FutureWarning, match="experimental"):
        module = importlib.import_module(NAME)
    yield module
    for name in [name for name in sys.modules if name.startswith(NAME)]:
        del sys.modules[name]
    vars(mitiq.experimental).pop("pzne", None)


def test_its_own_tests_pass_without_this_package(tmp_path):
    SCRIPT["assemble"](tmp_path)
    done = python(
        """
        import sys, pytest, mitiq.experimental
        sys.modules["mitiq_pzne"] = None
        mitiq.experimental.__path__.insert(0, sys.argv[1])
        sys.exit(pytest.main(["-q", sys.argv[1] + "/pzne/tests"]))
        """,
        tmp_path / SCRIPT["PACKAGE"].parent,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_its_guide_runs(upstream, tmp_path):
    text = (tmp_path / SCRIPT["GUIDE"]).read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    assert blocks
    exec("\n".join(blocks), {})


@pytest.mark.filterwarnings("ignore:The fit is poor")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("PurityFactory", {"order": 0}),
        ("PurityFactory", {}),
        ("PurityFactory", {"order": 2, "axis": "scale"}),
        ("PurityExpFactory", {}),
        ("PurityExpFactory", {"free_floor": False}),
    ],
)
def test_it_gives_the_values_of_this_package(upstream, name, options):
    # Five CNOTs, each followed by the channel of the paper's Table 1.
    values = [0.766640, 0.450582, 0.264824]
    purities = [0.662967, 0.376037, 0.288836]
    theirs, ours = (
        getattr(module, name).extrapolate(
            [1, 3, 5], values, purities, num_qubits=2, asymptote=0, **options
        )
        for module in (upstream, mitiq_pzne)
    )
    assert theirs == pytest.approx(ours, abs=1e-6)
