# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The example of the page on Quafu runs on the stand-in."""

import re

import pytest
from quafu_stand_in import BACKEND, TOKEN
from support import ROOT


def test_the_example_runs(quafu, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QUAFU_API_KEY", TOKEN)
    page, names = (ROOT / "docs" / "quafu.md").read_text("utf-8"), {}
    (code,) = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    exec(code, names)
    result = names["run_on_quafu"](BACKEND, [4, 5], url=server.url, poll=0.001)
    assert result.value == pytest.approx(1, abs=0.01)
    assert len(server.tasks) <= 60
