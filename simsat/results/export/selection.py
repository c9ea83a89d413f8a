"""The rows of a run that an export holds."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.errors import InputError, suggestion
from simsat.results.run import Run
from simsat.results.schema import SPREADS

_KEYS = ("t_s", "terminal", "satellite", "serving", "frequency_hz")
NO_SATELLITE = -1
_LSP_LABELS = ("path_loss_db", "shadow_fading_db", "k_factor_db", *SPREADS, "xpr_db")

Pieces = Iterator[tuple[int, pl.DataFrame]]
Progress = Callable[[int, int], None] | None


@dataclass
class Extent:
    """How much one terminal has. The ports and paths are zero outside the `paths` table."""

    rows: int = 0
    rx: int = 0
    tx: int = 0
    path: int = 0


@dataclass(frozen=True)
class Selection:
    """`satellite` is None for the serving one. A terminal's index is its place in `terminals`."""

    run: Run
    table: str
    terminals: tuple[str, ...]
    carriers_hz: tuple[float, ...]
    satellite: str | None
    start_s: float | None
    end_s: float | None

    def __post_init__(self) -> None:
        if not self.terminals:
            raise InputError("terminals is empty. Name one or more, or leave it out for all.")
        for name, value in (("start_s", self.start_s), ("end_s", self.end_s)):
            if value is not None and not math.isfinite(value):
                raise InputError(f"{name} is {value}. Give seconds since the run's start.")
        duration_s = self.run.scenario.simulation.duration_s
        if self.span_s[0] >= self.span_s[1]:
            raise InputError(
                f"start_s and end_s leave no time: the run goes from 0 to {duration_s:,.9g} s."
            )
        # This refuses a table that was not logged, and a terminal that does not exist.
        self.run.batches(self.table, terminals=self.terminals)
        known = self.run.satellites["satellite"]
        if self.satellite is not None and self.satellite not in known:
            hint = suggestion(self.satellite, known, 0.0)
            raise InputError(f"The run has no satellite {self.satellite!r}.{hint}")

    @property
    def span_s(self) -> tuple[float, float]:
        """The start and the end, within the run."""
        end_s = math.inf if self.end_s is None else self.end_s
        return max(self.start_s or 0.0, 0.0), min(end_s, self.run.scenario.simulation.duration_s)

    @cached_property
    def extents(self) -> list[Extent]:
        """Each terminal's `Extent`, from a pass over a few narrow columns."""
        extents, first_s = [Extent() for _ in self.terminals], dict[int, float]()
        ports = {"rx": "rx_ports", "tx": "tx_ports"} if self.table == "paths" else {}
        for names in self._groups:
            for rows in self._batches(names, list(ports.values())):
                found = rows.group_by("terminal").agg(
                    pl.len(), pl.col("t_s").min(), *(pl.col(name).max() for name in ports.values())
                )
                for name, count, t_s, *most in found.iter_rows():
                    extent = extents[self._indices[name]]
                    extent.rows += count
                    first_s.setdefault(self._indices[name], t_s)
                    for axis, size in zip(ports, most, strict=True):
                        setattr(extent, axis, max(getattr(extent, axis), size))
        if not first_s:
            link = "served" if self.satellite is None else f"logged with {self.satellite!r}"
            raise InputError(
                f"There is nothing to export: no chosen terminal was {link} at a step in that "
                'span. The passes table says what was in view, and channel.links = "visible" '
                "logs it all."
            )
        if ports:
            self._count_paths(extents, first_s)
        return extents

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns of `links` that `batches` can add to `paths`, if the run logged both."""
        return _LSP_LABELS if "links" in self.run.tables and self.table == "paths" else ()

    def batches(self, columns: Sequence[str], progress: Progress) -> Iterator[Pieces]:
        """For each group of terminals, yield pieces: a terminal's index, and its next rows.

        The rows gain `satellite_index` and `handover`.
        """
        done, total = 0, sum(extent.rows for extent in self.extents)

        def counted(pieces: Pieces) -> Pieces:
            nonlocal done
            for terminal, rows in pieces:
                yield terminal, rows
                done += len(rows)
                del rows
                if progress:
                    progress(done, total)

        return (counted(self._pieces(names, columns)) for names in self._groups)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.terminals)}

    @cached_property
    def _groups(self) -> list[list[str]]:
        """The terminals in groups, in the run's order, so that no part is read more than twice."""
        names = [name for name in self.run.terminals["terminal"] if name in self._indices]
        return [names[span] for span in batches(len(names), 1 << 18)]

    def _batches(self, names: list[str], columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        satellite = pl.col("satellite")
        keep = pl.col("frequency_hz").is_in(self.carriers_hz) & (
            pl.col("serving") | satellite.is_null()
            if self.satellite is None
            else satellite == self.satellite
        )
        labels = [name for name in columns if name in self.labels]
        wanted = [name for name in dict.fromkeys([*_KEYS, *columns]) if name not in labels]
        for batch in self.run.batches(self.table, wanted, names, self.start_s, self.end_s):
            rows = batch.filter(keep)
            yield rows.hstack(self._labels_of(rows, labels)) if labels and len(rows) else rows
            del batch, rows  # here and below, or a part would stay while the next one is read

    def _labels_of(self, rows: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
        t_s, names = rows["t_s"].to_numpy(), rows["terminal"].unique().to_list()
        span_s = t_s.min(), math.nextafter(t_s.max(), math.inf)
        links = pl.concat(self.run.batches("links", [*_KEYS, *labels], names, *span_s))
        return rows.select(_KEYS).join(links, _KEYS, "left", maintain_order="left").select(labels)

    def _count_paths(self, extents: list[Extent], first_s: dict[int, float]) -> None:
        """Set the path counts, from one sample for each environment of each [[terminal]]."""
        counts: dict[tuple[int, str], int] = {}
        for name, entry, place in self.run.terminals["terminal", "entry", "environment"].rows():
            if (k := self._indices.get(name, -1)) in first_s:
                if (entry, place) not in counts:
                    span_s = first_s[k], math.nextafter(first_s[k], math.inf)
                    cir = self.run.cir(name, self.satellite, None, *span_s)
                    counts[entry, place] = cir.delays_s.shape[1]
                extents[k].path = counts[entry, place]

    def _pieces(self, names: list[str], columns: Sequence[str]) -> Pieces:
        index = pl.col("satellite").cast(pl.Enum(self.run.satellites["satellite"])).to_physical()
        index = index.cast(pl.Int32).fill_null(NO_SATELLITE)
        last, carriers = dict.fromkeys(names, NO_SATELLITE), len(self.carriers_hz)
        for batch in self._batches(names, columns):
            batch, offset = batch.with_columns(satellite_index=index), 0
            for count, name in batch["terminal"].rle().struct.unnest().rows():
                rows, offset = batch.slice(offset, count), offset + count
                satellite = rows["satellite_index"].to_numpy()[::carriers]
                linked = satellite != NO_SATELLITE
                chain = np.append(last[name], satellite[linked])
                handover = np.zeros(len(satellite), bool)
                handover[linked] = (np.diff(chain) != 0) & (chain[:-1] != NO_SATELLITE)
                last[name] = chain[-1]
                marks = pl.Series("handover", np.repeat(handover, carriers))
                yield self._indices[name], rows.hstack([marks])
                del rows
            del batch
