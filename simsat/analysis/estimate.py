"""The large-scale parameters of a run or a table of paths, measured on paths or coefficients."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size
from simsat.analysis.arrivals import DirectionFinder
from simsat.analysis.fitting.lsp_batches import LSP_COLUMNS, SCALE_COLUMNS
from simsat.analysis.fitting.run_facts import channel_scales, fit_caveats, run_name
from simsat.analysis.measure import local_mount, lsp_of_coefficients, lsp_of_paths
from simsat.analysis.outside.path_links import link_estimates
from simsat.analysis.outside.path_tables import read_paths
from simsat.antennas.antenna import require_choice
from simsat.array_types import Floats
from simsat.channel.links import SatelliteEnd
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.channel.parameters.table_layout import ENVIRONMENTS, OPEN
from simsat.errors import InputError, warn
from simsat.files.options import FileOptions
from simsat.results.list_columns import list_matrix
from simsat.results.run import Run
from simsat.scenario.connections import with_one_connection
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import terminal_mount

Method = Literal["paths", "coefficients"]

_LABELS = {"t_s": pl.Float64, "terminal": pl.String, "satellite": pl.String}
_PLACE = ("range_m", "elevation_deg", "azimuth_deg", "latitude_deg", "longitude_deg")
_SCHEMA = pl.Schema(
    {
        **_LABELS,
        "frequency_hz": pl.Float64,
        "environment": pl.String,
        **dict.fromkeys(_PLACE, pl.Float64),
        "los": pl.Boolean,
        **dict.fromkeys(("los_blend", *LSP_COLUMNS, *SCALE_COLUMNS), pl.Float64),
    }
)
_COPIED = (*_LABELS, "frequency_hz", *_PLACE, "los", "los_blend")
_ORIGIN = ("entry", "source", "environment")
_READ = {
    "paths": ("power", "xpr_db"),
    "coefficients": ("coefficient_re", "coefficient_im", "serving", "atmospheric_loss_db"),
}
# A sampled pattern of the spherical array takes 10 MB.
_FINDERS_KEPT = 16


def estimate_lsp(
    run: Run | str | Path | pl.DataFrame,
    method: Method = "paths",
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Measure the large-scale parameters (LSPs) of a run's snapshots, or of links from elsewhere.

    Terminals in the "open" environment have no multipath, and are left out. It warns where a fit to
    the result would mislead, as for serving links that were chosen by their power.

    Args:
        run: A run that logged `paths`. Or a file or frame with a row for each path, as from a ray
            tracer. docs/reference/fitting.md lists its columns.
        method: "paths" reads each path's mean power, delay and angles. "coefficients" finds powers,
            arrival angles and the XPR from the terminal's coefficients and antenna pattern, as on
            measurements; delays, departure angles and the LOS state are the logged ones.
        columns: For a table of paths, the headers that are not recognised, as {"delay": "t_p"}.
        units: For a table of paths, the units that its headers do not give, as {"delay": "ns"}.

    Returns:
        A row for each snapshot and carrier, for `fit_lsp`. `path_loss_db` is the total loss without
            antennas or atmosphere. What does not exist, such as a K-factor in NLOS, is null.

    Examples:
        >>> import simsat
        >>> run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
        >>> simsat.estimate_lsp(run).select("k_factor_db", "delay_spread_s").shape
        (20, 2)
    """
    if not isinstance(run, Run):
        if method != "paths":
            require_choice("method", method, tuple(_READ))
            raise InputError(
                "Only a run is estimated from its coefficients. A table of paths has none."
            )
        return link_estimates(read_paths(run, FileOptions(None, columns or {}, units or {})))
    if columns or units:
        raise InputError("columns and units describe a table of paths. A run needs neither.")
    _check(run, method)
    return pl.concat([pl.DataFrame(schema=_SCHEMA), *_estimates(run, method)])


def lsp_batches(
    runs: Sequence[Run], method: Method = "paths"
) -> Callable[[], Iterator[pl.DataFrame]]:
    """`estimate_lsp` of several runs in bounded memory, in the form that `fit_lsp` takes.

    The column `run` counts the runs from 0.
    """
    for run in runs:
        _check(run, method)
    seeds = [run.scenario.simulation.seed for run in runs]
    if shared := sorted({seed for seed in seeds if seeds.count(seed) > 1}):
        warn(
            f"Several runs have the seed {shared[0]}, and so the same channel where they share a "
            "place. The fit takes them as independent, so its errors may be too small. Give each "
            "run its own simulation.seed."
        )

    def batches() -> Iterator[pl.DataFrame]:
        for number, run in enumerate(runs):
            for frame in _estimates(run, method):
                yield frame.with_columns(run=number)

    return batches


def _check(run: Run, method: str) -> None:
    require_choice("method", method, tuple(_READ))
    if not isinstance(run, Run):
        raise InputError(f"A {type(run).__name__} is no run. Give the result of run or open_run.")
    if run.scenario.channel.model == "none":
        raise InputError(
            f'{run_name(run)} has no channel. Run it again with channel.model = "stochastic" or '
            '"scatterer".'
        )
    if run.scenario.channel.model in ("tdl", "cdl"):
        raise InputError(
            f"{run_name(run)} used a fixed TDL or CDL profile, which has no large-scale parameters "
            'to estimate. Run it again with channel.model = "stochastic" or "scatterer".'
        )
    if (run.terminals["environment"] == OPEN).all():
        raise InputError(
            f'{run_name(run)} has no multipath, as its environment is "{OPEN}". Run it again with '
            "a terminal on land."
        )
    if "paths" not in run.tables:
        raise InputError(
            f'{run_name(run)} did not log its paths. Run it again with "paths" among output.tables.'
        )
    if method == "coefficients":
        antennas = [section.antenna for section in run.scenario.terminal if section.antenna]
        run._require_unchanged(path for antenna in antennas for path in antenna.files)
    if run.scenario.map or any(each.entry_loss for each in run.scenario.terminal):
        warn(
            f"{run_name(run)} has a map or an entry loss. A fit puts their losses, and any zones, "
            "into the table of the terminal's own environment."
        )
    for caveat in fit_caveats(run):
        warn(caveat)


def _estimates(run: Run, method: Method) -> Iterator[pl.DataFrame]:
    run = run._one_connection("An estimate of LSPs")
    terminals, scales = _terminals(run), channel_scales(run)
    equipped = with_one_connection(run.scenario, run._connection or 0)
    measure = _from_paths if method == "paths" else _FromCoefficients(equipped)
    # Within a group, all lists have one length, and one pattern holds.
    keys = [pl.col("delay_s").list.len().alias("paths")]
    if method == "coefficients":
        keys += [
            pl.col("coefficient_re").list.len().alias("size"),
            pl.col("entry"),
            pl.col("frequency_hz"),
        ]
    absent = dict.fromkeys(_absent_columns(run.scenario))
    columns = [*_COPIED, *PATH_COLUMNS, *_READ[method]]
    for batch in run.batches("paths", columns, join_small_parts=True):
        for piece in batch.iter_slices(batch_size(8192)):
            rows = piece.cast({"terminal": pl.String}).join(
                terminals, "terminal", maintain_order="left"
            )
            parts = [
                group.select("index", *_ORIGIN, *_COPIED).hstack(measure(group))
                for _, group in rows.with_row_index().group_by(keys)
            ]
            if parts:
                found = pl.concat(parts).join(scales, ["entry", "source", "los"]).sort("index")
                yield found.with_columns(**absent).select(_SCHEMA.names()).cast(_SCHEMA)


def _absent_columns(scenario: Scenario) -> tuple[str, ...]:
    """TR 38.811's departure spreads are zero, and all that its paths show of them is rounding."""
    channel = scenario.channel
    is_tabulated = channel.parameters == "tr38811" and channel.model == "stochastic"
    return ("asd_deg", "esd_deg") if is_tabulated else ()


def _terminals(run: Run) -> pl.DataFrame:
    """Each land terminal's entry in the scenario, its `source` table, and the name of its fit."""
    terminals = run.terminals.select(pl.col("terminal", "environment").cast(pl.String), "entry")
    terminals = terminals.filter(pl.col("environment") != OPEN)
    names, sources = [], dict[str, set[object]]()
    for source, entry in terminals.select("environment", "entry").iter_rows():
        section = run.scenario.terminal[entry]
        name = source if source in ENVIRONMENTS else Path(source).stem
        if source not in ENVIRONMENTS and section.environment_column:
            name = f"{name}_{section.environment_column}"
        names.append(name)
        sources.setdefault(name, set()).add((source, section.scatterers))
    if mixed := [name for name, each in sources.items() if len(each) > 1]:
        warn(
            "Terminals with different tables or scatterers share the environment name "
            f"{mixed[0]!r}, so a fit pools them. Simulate them in separate runs, and fit each."
        )
    fitted = pl.Series(names, dtype=pl.String)
    return terminals.with_columns(source="environment", environment=fitted)


def _table(rows: pl.DataFrame) -> Floats:
    """(path column, row, path)"""
    return np.array([list_matrix(rows[name]) for name in PATH_COLUMNS])


def _from_paths(rows: pl.DataFrame) -> pl.DataFrame:
    los, xpr_db = rows["los"].to_numpy(), rows["xpr_db"].to_numpy()
    return lsp_of_paths(_table(rows), list_matrix(rows["power"]), los, xpr_db)


class _FromCoefficients:
    """Measures rows of one `[[terminal]]` and carrier, from the satellite's first port."""

    def __init__(self, scenario: Scenario) -> None:
        self._handedness = _handedness(scenario)
        self._mounts = [terminal_mount(scenario, k) for k in range(len(scenario.terminal))]
        self._finder = lru_cache(_FINDERS_KEPT)(DirectionFinder)

    def __call__(self, rows: pl.DataFrame) -> pl.DataFrame:
        (antenna, pointing), terminal = self._mounts[rows["entry"][0]], rows["terminal"][0]
        try:
            finder = self._finder(antenna, rows["frequency_hz"][0])
        except InputError as error:
            raise InputError(f"Terminal {terminal!r}: {error}") from None
        if pointing.mode == "track" and not rows["serving"].all():
            raise InputError(
                f"Terminal {terminal!r} tracks its serving satellite, so its other links do not "
                'tell where it points. Set its pointing to "fixed", or channel.links to "serving".'
            )
        table = _table(rows)
        shape = (len(rows), antenna.ports, -1, table.shape[2])
        real, imaginary = (
            list_matrix(rows[name]).reshape(shape)[:, :, 0]
            for name in ("coefficient_re", "coefficient_im")
        )
        frame = local_mount(pointing, *rows.select("azimuth_deg", "elevation_deg").to_numpy().T)
        los = rows["los"].to_numpy()
        lsps = lsp_of_coefficients(
            finder, real + 1j * imaginary, table, frame, los, self._handedness
        )
        return lsps.with_columns(pl.col("path_loss_db") - rows["atmospheric_loss_db"])


def _handedness(scenario: Scenario) -> int:
    """Return the circular polarisation that all satellites have: +1 for RHCP, −1 for LHCP.

    They must be isotropic, since a pattern at their end would look like path loss and
    depolarisation.
    """
    hands = set()
    for section in scenario.constellation:
        default = section.radio_preset or SatelliteEnd()
        carrier_hz = scenario.channel.frequencies_hz[0]
        antenna = section.antenna.build(carrier_hz) if section.antenna else default.antenna
        hands.add((antenna.isotropic_handedness or (0,))[0])
    if hands not in ({1}, {-1}):
        raise InputError(
            "An estimate from coefficients needs the same isotropic, circularly polarised antenna "
            'on all satellites. Give each constellation antenna = "isotropic_lhcp", or estimate '
            "from the logged paths."
        )
    return hands.pop()
