"""How finely the page holds a terminal's run, so that its size is bounded."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.array_types import Floats
from simsat.geometry.time import grid_index, round_time
from simsat.report.span import Span, bin_of

MOST_SAMPLES, BINS = 20_000, 4000
CLOSE_SAMPLES = 1000
# A close-up is offered if the whole holds this many times as much.
_CLOSE_FACTOR = 4


@dataclass(frozen=True)
class Resolution:
    """Bins over the `whole`, and by name the `close_ups`, within which nothing is merged."""

    whole: Span
    close_ups: dict[str, Span]

    @classmethod
    def of(cls, whole: Span, figures: Statistics) -> "Resolution":
        """Choose close-ups of the first service, and of the start of the longest gap or outage."""
        if whole.samples <= _CLOSE_FACTOR * CLOSE_SAMPLES:
            return cls(whole, {})
        step_s = whole.run.scenario.simulation.step_s
        length_s = whole.length_s * CLOSE_SAMPLES / whole.samples

        def stretch(start_s: float) -> Span:
            start_s = max(min(start_s, whole.end_s - length_s), 0.0)
            bounds_s = round_time(math.floor(start_s / step_s) * step_s + np.array([0, length_s]))
            return Span.of(whole.run, whole.terminal, *bounds_s.tolist())

        stays = figures.stays.filter(terminal=whole.terminal)
        first = stretch(stays["start_s"][0] if len(stays) else 0.0)
        close_ups = {"First service" if len(stays) else "Start": first}
        lost = figures.gaps if "service_spans" in whole.run.tables else figures.outages
        if len(lost := lost.filter(terminal=whole.terminal)):
            start_s = lost["start_s"][int(lost["duration_s"].to_numpy().argmax())]
            close_ups["Start of the worst"] = stretch(start_s - length_s / 3)
        return cls(whole, close_ups)

    @property
    def keeps_samples(self) -> bool:
        return self.whole.samples <= MOST_SAMPLES

    def bins(self, t_s: pl.Series) -> Floats:
        """(row,): a key that the times of one bin share. In close-ups, each has its own."""
        if self.keeps_samples:
            return t_s.to_numpy()
        bounds_s = [t for each in self.close_ups.values() for t in (each.start_s, each.end_s)]
        edges_s, times_s = np.union1d(self.whole.edges_s(BINS), bounds_s), t_s.to_numpy()
        keys = edges_s[bin_of(edges_s, times_s)]
        for each in self.close_ups.values():
            keys = np.where((each.start_s <= times_s) & (times_s < each.end_s), times_s, keys)
        return keys

    def frames_s(self, most: int) -> tuple[Floats, float, float]:
        """About `most` steps for the slider, and their spacing: in all, and in close-ups."""
        step_s, spans = self.whole.run.scenario.simulation.step_s, [*self.close_ups.values()]
        if grid_index(self.whole.end_s, step_s) <= most:
            spans = []
        steps, strides = [], []
        for span in (self.whole, *spans):
            first, last = grid_index(span.start_s, step_s), grid_index(span.end_s, step_s)
            strides.append(max(math.ceil((last - first) * (1 + len(spans)) / most), 1))
            steps.append(np.arange(first, last, strides[-1]))
        frames_s = round_time(np.unique(np.concatenate(steps)) * step_s)
        return frames_s, strides[0] * step_s, max(strides[1:] or strides) * step_s

    @property
    def bin_s(self) -> float:
        return float(np.diff(self.whole.edges_s(BINS))[0])

    def text(self) -> str:
        if self.keeps_samples:
            return "The curves hold every sample."
        length = time_text(next(iter(self.close_ups.values())).length_s)
        return (
            f"The curves hold the least, mean and greatest value in bins of {time_text(self.bin_s)}"
            f", so no logged fade is lost, and every sample in close-ups of {length}."
        )
