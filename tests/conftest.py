# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

import gc
import os
import random
import secrets
import tempfile

import pytest

# Workers run side by side, and threads within each would only fight for the
# cores.
for variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "RAYON_NUM_THREADS",
):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"


def pytest_collection_finish():
    """Spares the garbage collector the libraries' many lasting objects."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    """Keeps the files that failed runs leave out of sight."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """Unseeded runs still differ, but no test can fail by luck."""
    monkeypatch.setattr(secrets, "randbits", random.Random(0).getrandbits)
