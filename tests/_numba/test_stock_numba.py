"""The fall-back to stock numba. `stock_numba` checks a whole run."""

from tests._numba.stock_numba import on_untested_numba

CODE = """
import simsat.engine.runner
from simsat._numba.scalars import cos_turns
print(round(cos_turns(numba.float32(0.125)), 4), numba.config.CACHE_DIR)
"""


def test_an_untested_numba_compiles_and_caches_without_simsats_dispatcher(tmp_path):
    assert on_untested_numba(CODE, tmp_path).strip() == f"0.7071 {tmp_path}"
    assert list(tmp_path.glob("simsat/stock-*/*/*cos_turns*.nbc"))
