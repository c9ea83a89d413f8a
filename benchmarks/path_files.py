"""CPU time and peak memory of estimating and fitting a file of paths, at two sizes.

python -m benchmarks.path_files
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.analysis.outside.towns import clustered_paths

PROGRAM = """
import resource, sys, time, simsat
simsat.fit_lsp(simsat.estimate_lsp(sys.argv[1]))
print(f"{time.process_time():.0f} s, {resource.getrusage(0).ru_maxrss / 1024:.0f} MB")
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for count in (250_000, 1_000_000):
            path = Path(folder, "paths.csv")
            clustered_paths(np.random.default_rng(0), count // 16, rays=2).write_csv(path)
            print(f"{count:,} paths, {path.stat().st_size / 1e6:.0f} MB:", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", PROGRAM, path], check=True)
