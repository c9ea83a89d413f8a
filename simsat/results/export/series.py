"""The layout for predicting blockage and handover: windows of `links`, and what followed them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, batches
from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError
from simsat.geometry.time import round_time
from simsat.link.levels import LINK_BYTES, Levels, most_in_view
from simsat.link.sending import may_send
from simsat.results import on_demand
from simsat.results.export.layouts import Values, link_numbers, numbers_of
from simsat.results.export.receiver import Receiver
from simsat.results.export.selection import NO_SATELLITE, Pieces, Selection
from simsat.results.export.split import Split
from simsat.results.export.windows import Windowed, whole

_FEATURES = ("rsrp_dbm", "elevation_deg", "azimuth_deg", "doppler_hz")
_ROW_BYTES = 2048  # of one sample, with some dozens of satellites in view
# The stretch of road between two samples, beyond which many blockages go unseen.
_COARSE_M = 5.0


class SeriesLayout(Windowed):
    """No feature depends on anything after its window's last sample. The labels count from there.

    The candidates are computed again from the scenario, so the run need not have logged them.
    """

    def __init__(
        self,
        selection: Selection,
        window: int = 32,
        candidates: int = 8,
        test_share: float = 0.2,
        validation_share: float = 0.0,
        snr_db: float | None = None,
        frequency_error_hz: float | None = None,
        seed: int = 0,
    ) -> None:
        run = selection.run
        super().__init__(selection, window, run.scenario.simulation.step_s, seed)
        if selection.satellite is not None:
            raise InputError("The series layout follows the serving link. Leave out satellite.")
        on_demand.require_same_world(run)
        self._candidates = whole("candidates", candidates, 1)
        self.split = Split(selection, test_share, validation_share, self._seed)
        self.receiver = Receiver(selection, self._seed, snr_db, frequency_error_hz)
        self._numbers = link_numbers(run)
        self.columns = list(self._numbers)
        self._numbers |= {"satellite_index": np.int32, "handover": np.bool_}
        labels = ["time_to_handover_s", "time_left_s"]
        labels += ["time_to_blockage_s"] if "los" in self._numbers else []
        levels = [f"candidate_{name}" for name in _FEATURES]
        levels += [] if snr_db is None else ["noisy_candidate_rsrp_dbm"]
        levels += [] if frequency_error_hz is None else ["noisy_candidate_doppler_hz"]
        self.fields = {
            **{name: ("window time", kind) for name, kind in self._numbers.items()},
            "candidate_index": ("window candidate", np.int32),
            **dict.fromkeys(levels, ("window time candidate", np.float32)),
            **dict.fromkeys(("terminal_index", "next_satellite_index"), ("window", np.int32)),
            **dict.fromkeys(labels, ("window", np.float64)),
        }

    def sizes(self, terminal: int) -> dict[str, int]:
        return {"time": self.rows_per_entry, "candidate": self._candidates}

    def planned_entries(self) -> list[int]:
        burst = self.selection.run.scenario.channel.burst
        each = burst.samples if burst else 1
        return [(own.rows // each + 2) // self.rows_per_entry for own in self.selection.extents]

    @property
    def notes(self) -> list[str]:
        terminals = self.selection.run.terminals
        chosen = terminals.filter(pl.col("terminal").is_in(self.selection.terminals))
        stride_m = chosen["max_speed_m_s"].to_numpy().max() * self._interval_s
        if stride_m <= _COARSE_M or not any(map(len, self._onsets_s)):
            return super().notes
        return [
            *super().notes,
            f"Terminals move up to {stride_m:,.0f} m in a step. A shorter blockage may be missed, "
            "and time_to_blockage_s is then too long. Lower simulation.step_s.",
        ]

    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        held, count = list[tuple[int, pl.DataFrame]](), 0
        for terminal, rows in self._windows(self._steps(pieces), _ROW_BYTES * self.rows_per_entry):
            held.append((terminal, rows))
            count += len(rows)
            if count >= batch_size(_ROW_BYTES):
                yield from self._entries(held)
                held, count = [], 0
        if held:
            yield from self._entries(held)

    def _steps(self, pieces: Pieces) -> Pieces:
        """Only the first sample of each burst, with `handover` for the step that it ends."""
        if self.selection.run.scenario.channel.burst is None:
            yield from pieces
            return
        pending = dict[int, bool]()
        for terminal, rows in pieces:
            t_s, step_s = rows["t_s"].to_numpy(), self._interval_s
            steps = np.flatnonzero(t_s == round_time(np.rint(t_s / step_s) * step_s))
            so_far = rows["handover"].to_numpy().cumsum() + pending.get(terminal, False)
            changed = np.diff(so_far[steps], prepend=0, append=so_far[-1]) > 0
            pending[terminal] = changed[-1]
            if len(steps):
                yield terminal, rows[steps].with_columns(handover=pl.Series(changed[:-1]))

    def _entries(self, held: Sequence[tuple[int, pl.DataFrame]]) -> Iterator[tuple[int, Values]]:
        """The windows of many terminals, whose candidates are computed together."""
        rows, shape = pl.concat(own for _, own in held), (-1, self.rows_per_entry)
        counts = [len(own) // self.rows_per_entry for _, own in held]
        values: Values = {
            name: numbers_of(rows[name], kind).reshape(shape)
            for name, kind in self._numbers.items()
        }
        terminal = values["terminal_index"] = np.repeat([k for k, _ in held], counts)
        values |= self._ranked(terminal, values["t_s"], values["satellite_index"][:, -1])
        for (k, _), count, end in zip(held, counts, np.cumsum(counts), strict=True):
            own = {name: each[end - count : end] for name, each in values.items()}
            yield k, own | self._labels(k, own) | self._measured(k, own)

    def _ranked(self, terminal: Ints, t_s: Floats, serving: Ints) -> Values:
        """The serving satellite, and then the strongest others, as of each window's last sample."""
        count, length = t_s.shape
        row, satellite, features = self._in_view(terminal.repeat(length), t_s.ravel())
        window, time = np.divmod(row, length)
        others = np.flatnonzero((time == length - 1) & (satellite != serving[window]))
        others = others[np.lexsort((satellite[others], -features[0, others], window[others]))]
        rank = 1 + np.arange(len(others)) - window[others].searchsorted(window[others])
        others, rank = others[rank < self._candidates], rank[rank < self._candidates]
        index = np.full((count, self._candidates), NO_SATELLITE)
        index[:, 0], index[window[others], rank] = serving, satellite[others]
        link, slot = np.nonzero(index[window] == satellite[:, None])
        found = np.full((len(_FEATURES), count, length, self._candidates), np.nan, np.float32)
        found[:, window[link], time[link], slot] = features[:, link]
        names = (f"candidate_{name}" for name in _FEATURES)
        return {"candidate_index": index, **dict(zip(names, found, strict=True))}

    def _in_view(self, terminal: Ints, t_s: Floats) -> tuple[Ints, Ints, Floats]:
        """Each link's row, its satellite, and (feature, link), with the antenna aimed at it.

        A satellite that does not use the export's carrier is measured on its own first one.
        """
        selection, wanted_hz = self.selection, self.selection.carriers_hz[0]
        found = [(np.empty(0, int), np.empty(0, int), np.empty((len(_FEATURES), 0), np.float32))]
        for rows, view, own in on_demand.views(selection.run, selection.terminals, terminal, t_s):
            passes, allowed = on_demand.visible(view), view.equipment.connection.constellations
            if allowed is not None:
                kind = view.network.fleet.constellation_of[passes.satellite]
                passes = passes[np.isin(kind, list(allowed))]
            for span in batches(len(rows), LINK_BYTES * max(most_in_view(passes), 1)):
                satellite, at = passes.holding(own[span], t_s[rows[span]])
                sends = may_send(view, t_s[rows[span][at]], own[span][at], satellite)
                satellite, at = satellite[sends], span.start + at[sends]
                row = rows[at]
                for some, payload, links in view.links(t_s[row], own[at], satellite):
                    carrier_hz = (
                        wanted_hz if wanted_hz in payload.carriers_hz else payload.carrier_hz
                    )
                    equipment = view.on_carrier(carrier_hz).equipment
                    levels = Levels.of(equipment, payload, links, equipment.channel.losses(links))
                    look = links.geometry.look
                    each = look.elevation_deg, look.azimuth_deg, look.doppler_hz(carrier_hz)
                    features = np.array([levels.rsrp_dbm[0], *each], np.float32)
                    found.append((row[some], links.satellite, features))
        row, satellite, features = (np.concatenate(each, -1) for each in zip(*found, strict=True))
        return row, satellite, features

    def _measured(self, terminal: int, values: Values) -> Values:
        """The candidates' levels as estimated from one pilot each, and their Doppler shifts."""
        found, level_dbm = {}, values["candidate_rsrp_dbm"].astype(float)
        if self.receiver.snr_db is not None:
            best_dbm = np.fmax.reduce(level_dbm, axis=-1, keepdims=True)
            pilot = 10.0 ** ((level_dbm - best_dbm) / 20.0)
            pilot = pilot + self.receiver.noise(terminal, level_dbm.shape)
            found["noisy_candidate_rsrp_dbm"] = best_dbm + 20.0 * np.log10(np.abs(pilot))
        if self.receiver.frequency_error_hz is not None:
            error_hz = self.receiver.errors_hz(terminal, len(level_dbm))[:, None, None]
            found["noisy_candidate_doppler_hz"] = values["candidate_doppler_hz"] + error_hz
        return found

    def _labels(self, terminal: int, values: Values) -> Values:
        last_s = values["t_s"][:, -1]
        at_s, target = self._handovers[terminal]
        following = at_s.searchsorted(last_s, "right")
        labels = {
            "time_to_handover_s": np.append(at_s, np.nan)[following] - last_s,
            "next_satellite_index": np.append(target, NO_SATELLITE)[following],
            "time_left_s": self._finished_s[terminal] - last_s,
        }
        if "los" in values:
            onsets_s = self._onsets_s[terminal]
            wait_s = np.append(onsets_s, np.nan)[onsets_s.searchsorted(last_s)] - last_s
            is_blocked = ~values["los"][:, -1] & (values["satellite_index"][:, -1] != NO_SATELLITE)
            labels["time_to_blockage_s"] = np.where(is_blocked, 0.0, wait_s)
        return labels

    @cached_property
    def _finished_s(self) -> list[float]:
        finished_s = dict(self.selection.run.terminals["terminal", "finished_s"].rows())
        return [finished_s[name] for name in self.selection.terminals]

    @cached_property
    def _handovers(self) -> list[tuple[Floats, Ints]]:
        """For each terminal, the times of its handovers and their targets."""
        run, names = self.selection.run, self.selection.terminals
        every = on_demand.events(run, names).filter(event="handover").drop_nulls("satellite")
        cuts = every["terminal"].to_numpy().searchsorted(np.arange(1, len(names)))
        columns = every["t_s"].to_numpy(), run._rebuilt.indices(every["satellite"])
        return list(zip(*(np.split(each, cuts) for each in columns), strict=True))

    @cached_property
    def _onsets_s(self) -> list[Floats]:
        """For each terminal, times of NLOS on the serving link, with the first of each stretch."""
        selection, found = self.selection, dict[str, list[float]]()
        columns = ["t_s", "terminal", "satellite", "serving", "frequency_hz", "los"]
        own = pl.col("serving") | pl.col("satellite").is_null()
        own &= pl.col("frequency_hz") == selection.carriers_hz[0]
        blocked = pl.col("los").not_().fill_null(False)
        opens = blocked & blocked.shift(fill_value=False).not_().over("terminal")
        if "los" in self._numbers:
            for batch in selection.run.batches("links", columns, selection.terminals):
                for name, t_s in batch.filter(own).filter(opens)["terminal", "t_s"].iter_rows():
                    found.setdefault(name, []).append(t_s)
        return [np.array(found.get(name, []), float) for name in selection.terminals]

    def classes(self) -> dict[str, tuple[str, Any]]:
        def within(horizon_s: float) -> Any:
            def test(wait_s: Floats) -> Bools:
                return (wait_s > 0.0) & (wait_s <= horizon_s)

            return test

        soon_s = self.rows_per_entry * self._interval_s
        found = {
            "Blocked at the last sample": ("time_to_blockage_s", lambda wait_s: wait_s == 0.0),
            f"Blocked next within {soon_s:g} s": ("time_to_blockage_s", within(soon_s)),
            "No blockage before the run ends": ("time_to_blockage_s", np.isnan),
            f"A handover within {soon_s:g} s": ("time_to_handover_s", within(soon_s)),
            "No handover before the run ends": ("time_to_handover_s", np.isnan),
        }
        return {text: rule for text, rule in found.items() if rule[0] in self.fields}
