"""How well a fitted table, once simulated, gives back the samples that it was fitted to."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.analysis.fitting.lsp_batches import LSP_COLUMNS, Samples
from simsat.analysis.fitting.reservoirs import EnvironmentSample, collect, direction
from simsat.analysis.measure import lsp_of_paths
from simsat.array_types import Floats
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links, SatelliteEnd, TerminalEnd
from simsat.channel.parameters.environment import LSPS
from simsat.channel.parameters.parameter_table import ParameterTable
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.engine.link_level.drop_geometry import Circles
from simsat.engine.link_level.keywords import set_up_link
from simsat.errors import SimsatWarning
from simsat.geometry.earth import WGS84, up_vector
from simsat.geometry.frames import local_frame
from simsat.mobility.tracks import Tracks

QUANTITIES = ("excess_loss_db", *LSP_COLUMNS[1:])
LABELS = dict(
    zip(
        QUANTITIES,
        (
            "Excess loss (dB)",
            "K (dB)",
            "DS (ns)",
            "ASA (°)",
            "ESA (°)",
            "ASD (0.001°)",
            "ESD (0.001°)",
            "XPR (dB)",
        ),
        strict=True,
    )
)
# For each state and carrier. They give a median to 0.02 σ.
_SIMULATED_LINKS = 4000
# With more carriers than this, each octave's are simulated at their median.
_MOST_CARRIERS = 6
_BAND_DEG = 20
# A median that is further off than these is marked: in dB, as a ratio, and as a share of links.
_MISS_DB, _MISS_RATIO, _MISS_SHARE = 2.0, 1.5, 0.07
_KEYS = ("environment", "state", "frequency_hz", "quantity")
_PERCENTS = (10, 50, 90)


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """Samples beside the simulation of their table. `print` shows the summaries.

    Attributes:
        summary: A row for each `environment`, `state`, `frequency_hz` and `quantity`. It has the
            `count` of samples, the percentiles `samples_p10` to `simulated_p90`, the
            Kolmogorov–Smirnov `distance`, and whether the median is a `miss`.
        los_shares: A row for each `environment` and band of elevation (`low_deg`, `high_deg`), with
            the `count` of links, the LOS shares `samples` and `simulated`, and `miss`.
        values: Every `value` of both, with the keys of `summary` and `is_simulated`.
    """

    summary: pl.DataFrame
    los_shares: pl.DataFrame
    values: pl.DataFrame

    def __repr__(self) -> str:
        lines = ["Median (10 % to 90 %) of the samples, and on the paths of the table's simulation"]
        for (name, state, frequency_hz), rows in self.summary.group_by(
            _KEYS[:3], maintain_order=True
        ):
            title = f"{name}_{state}, {frequency_hz / 1e9:g} GHz"
            lines += ["", f"{title:<28} {'Samples':<26} {'Simulated':<26} KS"]
            for row in rows.iter_rows(named=True):
                texts = " ".join(
                    f"{_percentiles(row, side):<26}" for side in ("samples", "simulated")
                )
                mark = "  miss" if row["miss"] else ""
                lines.append(f"  {LABELS[row['quantity']]:<26} {texts} {row['distance']:.2f}{mark}")
        for (name,), rows in self.los_shares.group_by("environment", maintain_order=True):
            lines += ["", f"{f'{name}, LOS share':<28} {'Samples':<26} Simulated"]
            for _, low, high, count, given, simulated, miss in rows.iter_rows():
                band, mark = f"{low}° to {high}°", "  miss" if miss else ""
                lines.append(
                    f"  {band:<26} {f'{given:.2f} of {count:,}':<26} {simulated:.2f}{mark}"
                )
        note = (
            f"A miss is a median off by over {_MISS_DB:g} dB or a factor of {_MISS_RATIO:g}, or a "
            f"share by over {_MISS_SHARE:g}.\nKS is the largest gap between the two distribution "
            "functions. Excess loss is that beyond free space."
        )
        return "\n".join([*lines, "", note])


def shown_factor(quantity: str) -> float:
    """What turns a quantity into the unit of its label."""
    return {"delay_spread_s": 1e9, "asd_deg": 1e3, "esd_deg": 1e3}.get(quantity, 1.0)


def _percentiles(row: dict, side: str) -> str:
    values = (row[f"{side}_p{percent}"] * shown_factor(row["quantity"]) for percent in _PERCENTS)
    if row["quantity"].endswith("_db"):
        low, median, high = (f"{round(value, 1) + 0.0:.1f}" for value in values)
    else:
        low, median, high = (f"{round(float(f'{value:.3g}'), 3):g}" for value in values)
    return f"{median} ({low} to {high})"


def goodness_of_fit(table: ParameterTable, samples: Samples) -> GoodnessOfFit:
    """Simulate a table at the samples' ranges, elevations and carriers, and compare the two.

    The simulated parameters are measured on the paths, as `estimate_lsp` measures them.

    Args:
        table: A fitted table, or any other that has the samples' environments.
        samples: As for `fit_lsp`. Samples that were kept out of the fit make the harder test.
    """
    return goodness_of_collected(table, collect(samples))


def goodness_of_collected(
    table: ParameterTable, samples: dict[str, EnvironmentSample]
) -> GoodnessOfFit:
    """`goodness_of_fit` of what `collect` has kept."""
    parts, shares = [], []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # They would speak of a scenario that the user never wrote.
        warnings.simplefilter("ignore", SimsatWarning)
        table.write_csv(path := Path(folder, "table.csv"))
        for name, sample in samples.items():
            # A lone environment needs no name, so that any table can be tried on any samples.
            is_lone = len(samples) == 1 and len(table.parameters.columns) <= 4
            column = table.environment(None if is_lone else name).name
            keywords = {"environment": str(path), "environment_column": column}
            parts += [
                each.with_columns(environment=pl.lit(name)) for each in _values(keywords, sample)
            ]
            if len(sample.states) == 2:
                shares.append(_los_shares(keywords, sample.links.rows(), name))
    parts = [each.select(*_KEYS, "is_simulated", "value") for each in parts]
    summary = [_summary(each.select(_KEYS).row(0), each) for each in parts]
    values = pl.concat(parts, rechunk=False)
    empty = pl.DataFrame(
        schema=["environment", "low_deg", "high_deg", "count", "samples", "simulated", "miss"]
    )
    return GoodnessOfFit(pl.DataFrame(summary), pl.concat(shares or [empty]), values)


def _values(keywords: dict, sample: EnvironmentSample) -> Iterator[pl.DataFrame]:
    """Each state's, carrier's and quantity's values, of the samples and then of the simulation."""
    for state, kept in sorted(sample.states.items()):
        rows, carrier = kept.points.rows(), pl.col("frequency_hz")
        if rows["frequency_hz"].n_unique() > _MOST_CARRIERS:
            carrier = carrier.median().over(carrier.log(2).floor())
        rows = rows.with_columns(carrier=carrier).sort("carrier", maintain_order=True)
        for (frequency_hz,), own in rows.group_by("carrier", maintain_order=True):
            logged = (
                pl.col(a) if b.endswith("_db") else 10.0 ** pl.col(a)
                for a, b in zip(LSPS, LSP_COLUMNS, strict=True)
            )
            given = own.select(
                each.alias(name) for each, name in zip(logged, LSP_COLUMNS, strict=True)
            )
            geometry = _repeated(own).with_columns(frequency_hz=frequency_hz)
            simulated = _simulated(
                _channel(keywords, state, frequency_hz), geometry, state == "los"
            )
            given, simulated = _in_excess(given, own), _in_excess(simulated, geometry)
            for name in (
                name for name in QUANTITIES if given[name].count() and simulated[name].count()
            ):
                yield pl.concat(
                    frame.select(
                        state=pl.lit(state),
                        frequency_hz=pl.lit(frequency_hz, pl.Float64),
                        quantity=pl.lit(name),
                        is_simulated=bool(is_simulated),
                        value=name,
                    ).drop_nulls()
                    for is_simulated, frame in enumerate((given, simulated))
                )


def _repeated(rows: pl.DataFrame) -> pl.DataFrame:
    """As many rows as are simulated, evenly from all."""
    evenly = np.arange(_SIMULATED_LINKS) * len(rows) // _SIMULATED_LINKS
    return rows.select("range_m", "elevation_deg", "azimuth_deg")[evenly]


def _in_excess(lsps: pl.DataFrame, geometry: pl.DataFrame) -> pl.DataFrame:
    turns = 4.0 * np.pi * geometry["range_m"] * geometry["frequency_hz"] / SPEED_OF_LIGHT_M_S
    return lsps.with_columns(excess_loss_db=pl.col("path_loss_db") - 20.0 * turns.log10())


def _channel(keywords: dict, state: str, frequency_hz: float) -> LinkChannel:
    own = {"state": state, "frequencies_hz": [frequency_hz]}
    return set_up_link(keywords | own, {}).terminals[0].channel


def _links(geometry: pl.DataFrame) -> Links:
    """For each row, a terminal at a random place, and a satellite at its range and angles."""
    count = len(geometry)
    sine, turn, course = np.random.default_rng(0).uniform(-1.0, 1.0, (3, count))
    up, end = up_vector(np.degrees(np.arcsin(0.85 * sine)), 180.0 * turn), TerminalEnd()
    place_m, frame = WGS84.position_above(up, end.height_m), local_frame(up)
    forward = (
        frame[:, 0] * np.sin(np.pi * course)[:, None]
        + frame[:, 1] * np.cos(np.pi * course)[:, None]
    )
    towards = np.einsum("ra,rax->rx", direction(geometry), frame)
    satellite_m = place_m + geometry["range_m"].to_numpy()[:, None] * towards
    orbits, each = Circles(satellite_m, np.zeros((count, 3)), np.zeros(count)), np.arange(count)
    tracks = Tracks.at_rest(WGS84, place_m, forward)
    return Links(tracks, end, orbits, SatelliteEnd(), np.zeros(count), each, each)


def _simulated(channel: LinkChannel, geometry: pl.DataFrame, is_los: bool) -> pl.DataFrame:
    links, parts = _links(geometry), []
    for span in batches(len(links), 256 * channel.model.path_count):
        paths = channel.paths(links.at(span))
        los = np.full(len(paths.blend), is_los)
        parts.append(lsp_of_paths(paths.table, paths.power[0], los, paths.xpr_db[0]))
    return pl.concat(parts)


def _los_shares(keywords: dict, links: pl.DataFrame, name: str) -> pl.DataFrame:
    low_deg = (pl.col("elevation_deg").round(3).clip(0, 89) // _BAND_DEG * _BAND_DEG).cast(pl.Int64)
    obstruction, rows = _channel(keywords, "auto", links["frequency_hz"][0]).obstruction, []
    for (low,), own in (
        links.with_columns(low=low_deg).sort("low").group_by("low", maintain_order=True)
    ):
        given = float(own["los"].to_numpy().mean())
        simulated = float(np.mean(obstruction.blend(_links(_repeated(own)).geometry) > 0.0))
        rows.append(
            {
                "environment": name,
                "low_deg": low,
                "high_deg": min(low + _BAND_DEG, 90),
                "count": len(own),
                "samples": given,
                "simulated": simulated,
                "miss": abs(given - simulated) > _MISS_SHARE,
            }
        )
    return pl.DataFrame(rows)


def _summary(keys: tuple, values: pl.DataFrame) -> dict[str, object]:
    given, simulated = (
        np.sort(values.filter(is_simulated=side)["value"]) for side in (False, True)
    )
    row: dict = dict(zip(_KEYS, keys, strict=True)) | {"count": len(given)}
    for side, each in (("samples", given), ("simulated", simulated)):
        found = np.percentile(each, _PERCENTS, method="nearest")
        row |= {f"{side}_p{p}": float(value) for p, value in zip(_PERCENTS, found, strict=True)}
    low, high = sorted((row["samples_p50"], row["simulated_p50"]))
    miss = high - low > _MISS_DB if row["quantity"].endswith("_db") else high > _MISS_RATIO * low
    return row | {"distance": _distance(given, simulated), "miss": miss}


def _distance(a: Floats, b: Floats) -> float:
    """The Kolmogorov–Smirnov distance of two sorted samples. Rounding errors make no gap."""
    a, b = (each.astype(np.float32) for each in (a, b))
    both = np.concatenate([a, b])
    shares = [np.searchsorted(each, both, "right") / len(each) for each in (a, b)]
    return float(np.abs(shares[0] - shares[1]).max())
