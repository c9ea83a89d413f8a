import os
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from simsat._numba import threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """The workers inherit this. On busy cores, BLAS's threads spin as they wait for each other."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_files():
    """Public orbit, track and ITU files, which the project may not hold."""
    folder = Path(__file__).parents[2] / "shared" / "real-files"
    if not folder.is_dir():
        pytest.skip("the folder of real files is not beside the checkout")
    return folder


@pytest.fixture
def batch_bytes(monkeypatch):
    """Call it with a few bytes, and all work is done in many small batches."""
    return partial(monkeypatch.setattr, threads, "BATCH_BYTES")
