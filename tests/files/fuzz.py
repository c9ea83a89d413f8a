"""Spoil the sample files at random: python -m tests.files.fuzz [TRIES_EACH [SEED]]

Each spoilt file must give a result or an `InputError`, within a cap on CPU time and memory.
"""

import random
import re
import sys
import tempfile
import time
import tracemalloc
import warnings
from contextlib import suppress
from pathlib import Path

from simsat.errors import InputError, SimsatWarning
from simsat.studies.check import check_file
from tests.inputs import INPUTS

SAMPLES = {
    "track": "boot_nanoseconds.csv commented.geojson dji_flight.csv dump1090_slow.csv "
    "mavlink_position.csv readsb_trace.json shapes.txt timeline.json unordered_parts.geojson",
    "sites": "dump1090_aircraft.json stops.txt dms_as_times.xlsx",
    "orbits": "five_epochs.sp3 frame_epoch.oem gmat_report.txt leap_second.oem "
    "same_name_segments.oem same_name_files.zip z_first.csv",
    "horizon": "grass_horizon.csv pvgis_list.txt",
    "pattern": "both_hands.csv",
}
MOST_CPU_S, MOST_BYTES = 5.0, 600e6  # reading reserves the size limit, 250 MB at most
_WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e999",
    b"9" * 30,
    b"nan",
    b"null",
    b"ground",
    b"[]",
    b"{}",
    b'"',
]
_WORDS += [
    b"/*",
    b"//",
    b"[[]]",
    b"true",
    b"\n",
    b",",
    b"60",
    b"[" * 3000,
    b" " * 3000,
    b"1" * 5000,
]
_TOKEN = re.compile(rb"[-\d.]+|[A-Za-z_]+|\[[^\[\]]*\]|.", re.DOTALL)


def spoilt(data, rng):
    for _ in range(rng.randint(1, 3)):
        parts = data.splitlines(keepends=True) if rng.random() < 0.3 else _TOKEN.findall(data)
        if not parts:
            break
        k, other = rng.randrange(len(parts)), rng.choice(parts)
        if rng.random() < 0.1:
            del parts[k:]
        else:
            parts[k] = rng.choice(
                [rng.choice(_WORDS), rng.choice(_WORDS), other, parts[k] * 2, b""]
            )
        data = b"".join(parts)
    return data


def faults(tries, seed, folder):
    """A line for each spoilt file that fails in another way. Those files stay in the folder."""
    rng = random.Random(seed)
    for kind, names in SAMPLES.items():
        for name in names.split():
            for k in range(tries + 1):
                path, data = Path(folder, f"{k}-{name}"), (INPUTS / name).read_bytes()
                path.write_bytes(spoilt(data, rng) if k else data)
                if k:  # the whole file has loaded the modules and kernels
                    tracemalloc.start()
                if fault := _fault(path, kind, is_capped=k > 0):
                    yield f"{path}: {fault}"
                else:
                    path.unlink()
                tracemalloc.stop()


def _fault(path, kind, is_capped):
    start_s = time.process_time()
    try:
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", SimsatWarning)
            warnings.simplefilter("ignore", RuntimeWarning)
            check_file(path, kind, {})
    except Exception as error:
        return repr(error)[:200]
    cost = time.process_time() - start_s, tracemalloc.get_traced_memory()[1]
    is_over = is_capped and (cost[0] > MOST_CPU_S or cost[1] > MOST_BYTES)
    return f"{cost[0]:.1f} s, {cost[1] / 1e6:.0f} MB" if is_over else None


if __name__ == "__main__":
    tries, seed = map(int, [*sys.argv[1:], *["200", "0"][len(sys.argv) - 1 :]])
    found = list(faults(tries, seed, tempfile.mkdtemp(prefix="simsat-fuzz-")))
    sys.exit("\n".join(found) or 0)
