"""What `service_spans` costs beside `links`, for a car that is logged every second."""

import warnings
from functools import partial

from measure import machine, spread, timed, verdict

import simsat

CASES = {
    "omni, suburban": {"terminal.radio": "handheld", "channel.frequencies_hz": [2e9]},
    "omni, dense urban": {
        "terminal.radio": "handheld",
        "channel.frequencies_hz": [2e9],
        "terminal.environment": "dense_urban",
    },
    "dish, suburban": {"terminal.radio": "vsat", "channel.frequencies_hz": [20e9]},
}


def main() -> None:
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    print(machine())
    for name, settings in CASES.items():
        band = "set1_leo600_ka" if "dish" in name else "set1_leo600_s"
        settings = settings | {"constellation.radio": band, "simulation.duration_s": 14_400}
        runs = [
            partial(
                simsat.run,
                simsat.Scenario.from_file("drive", settings | {"output.tables": [table]}),
            )
            for table in ("service_spans", "links")
        ]
        rounds = [[timed(run).cpu_s for run in runs] for _ in range(6)][1:]
        ratios = sorted(spans_s / links_s for spans_s, links_s in rounds)
        goal = f"at most 5: {verdict(ratios[2] <= 5)}"
        print(f"{name:18} {spread(ratios)} × the CPU time of links; {goal}")


if __name__ == "__main__":
    main()
