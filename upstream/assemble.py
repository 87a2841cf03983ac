# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Writes the first pull request into a checkout of Mitiq, and prints its size.

Usage: python upstream/assemble.py CHECKOUT
"""

import shutil
import sys
from pathlib import Path

FIRST = Path(__file__).parent / "first"
PACKAGE = Path("mitiq", "experimental", "pzne")
GUIDE = Path("docs", "source", "guide", "pzne.md")


def assemble(checkout: Path) -> int:
    """Copies the code, tests and guide page, and returns their lines."""
    code, guide = checkout / PACKAGE, checkout / GUIDE
    byte_code = shutil.ignore_patterns("__pycache__")
    shutil.copytree(FIRST / "pzne", code, ignore=byte_code)
    guide.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(FIRST / "pzne.md", guide)
    paths = [guide, *code.rglob("*.py")]
    return sum(len(path.read_text("utf-8").splitlines()) for path in paths)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not (sys.argv[1] / PACKAGE.parent).is_dir():
        sys.exit(__doc__)
    if (sys.argv[1] / PACKAGE).exists():
        sys.exit(f"{sys.argv[1] / PACKAGE} exists already. Remove it first.")
    print(f"Wrote {assemble(Path(sys.argv[1]))} lines.")
