# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""The Python blocks of the README and the docs run, and their links hold."""

import importlib
import re

import pytest
from support import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("upstream/*.md")),
]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page", [*filter(blocks, PAGES)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    if "qiskit" in "".join(blocks(page)):
        pytest.importorskip("qiskit_ibm_runtime")
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, code in enumerate(blocks(page), 1):
        exec(compile(code, f"{page.name}, block {number}", "exec"), names)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
    return {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        links = re.findall(r"\]\((?!http)([^)]+)", page.read_text("utf-8"))
        for link in links:
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors(target), (page.name, link)


def test_the_developers_page_names_what_exists():
    package = ROOT / "mitiq_pzne"
    text = (ROOT / "docs" / "developing.md").read_text("utf-8")
    for path in re.findall(r"`([\w/]+(?:\.py|/))`", text):
        assert (package / path).exists(), path
    for name, path in re.findall(r"`([\w.]+)` in `([\w/]+\.py)`", text):
        source = (package / path).read_text("utf-8")
        assert set(name.split(".")) <= set(re.findall(r"\w+", source)), name


@pytest.mark.parametrize(
    "module", ["", ".purity", ".backends", ".theory", ".benchmarks"]
)
def test_the_reference_lists_the_public_names(module):
    name = f"mitiq_pzne{module}"
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    (row,) = re.findall(rf"^\| `{name}` \|(.*)", text, re.M)
    assert set(re.findall(r"\w+", row)) == set(
        importlib.import_module(name).__all__
    )
