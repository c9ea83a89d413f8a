"""Check that an untested numba gives the same run: python -m tests._numba.stock_numba

It compiles the kernels of a run from nothing, which is too slow for pytest.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# A later numba, whose internals have changed so that these modules cannot be imported.
UNTESTED = """
import sys, numba
numba.__version__ = "0.999.0"
for name in ("dispatcher", "economies", "kernel_cache"):
    sys.modules[f"simsat._numba.{name}"] = None
"""
RUN = """
import gc, warnings, simsat
gc.set_threshold(100_000)  # as the command line does
warnings.simplefilter("error", numba.NumbaWarning)
settings = {"simulation.duration_s": 3, "simulation.step_s": 0.25}
settings["output.tables"] = ["links", "passes", "handovers", "paths"]
simsat.run(simsat.Scenario.from_file("drive", settings), sys.argv[1])
"""


def on_untested_numba(code, cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", UNTESTED + code, *map(str, arguments)]
    return subprocess.run(
        command, env=environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def main():
    import numpy as np
    from polars.testing import assert_frame_equal

    import simsat

    with tempfile.TemporaryDirectory() as folder:
        on_untested_numba(RUN, folder, Path(folder, "run"))
        stock = simsat.open_run(Path(folder, "run"))
        usual = simsat.run(stock.scenario)
        # Sums in float32 may be reordered.
        for table in ("links", "passes", "handovers"):
            assert_frame_equal(getattr(stock, table), getattr(usual, table))
        a, b = (run.cir("car").coefficients for run in (stock, usual))
        error = np.linalg.norm(a - b) / np.linalg.norm(b)
        assert error < 1e-4
        print(f"Stock numba gives the same tables, and coefficients within {error:.1e}.")


if __name__ == "__main__":
    main()
