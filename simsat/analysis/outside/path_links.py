"""The large-scale parameters and the clusters of each link in a table of paths."""

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.analysis.fitting.lsp_batches import CLUSTER_COLUMNS, LSP_COLUMNS
from simsat.analysis.measure import lsp_of_paths
from simsat.analysis.outside.path_tables import LINK_COLUMNS, PathTable
from simsat.array_types import Floats, Ints
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.channel.parameters.table_columns import MAX_CLUSTERS

# A cluster is the strongest path that is left, with all others this near it. The gates hold the
# clusters of Table III: rays to ±6.5°, and sub-clusters over 13 ns.
_GATE_DEG, _GATE_S = 10.0, 20e-9
# Clusters count within 25 dB of the strongest (TR 38.901, 7.5, step 6). The delay factor takes
# weaker ones too, as that cut would hide the late ones.
_COUNTED, _WEAKEST = 10.0**-2.5, 1e-4
_FEWEST_FOR_SLOPE = 4
# Each spread needs these columns.
_NEEDS = {
    "asa_deg": PATH_COLUMNS[1:2],
    "esa_deg": PATH_COLUMNS[2:3],
    **dict.fromkeys(("asd_deg", "esd_deg"), PATH_COLUMNS[3:]),
}


def link_estimates(paths: PathTable) -> pl.DataFrame:
    """A row for each link, in the order of the table."""
    rows = paths.rows
    given = [name for name in PATH_COLUMNS if name in rows.columns and rows[name].count()]
    # A link keeps its first row, even if that has no path.
    opens = pl.col("index").is_first_distinct()
    links = rows.filter(opens).select(*(n for n in LINK_COLUMNS if n in rows.columns), los="direct")
    rows = rows.filter(opens | (pl.col("power") > 0))
    index, power = rows["index"].to_numpy().astype(np.int64), rows["power"].to_numpy()
    counts = np.bincount(index)
    first = np.cumsum(counts) - counts
    table = np.zeros((len(PATH_COLUMNS), len(rows)))
    for name in given:
        table[PATH_COLUMNS.index(name)] = rows[name].fill_null(0.0).to_numpy()
    table[0] -= table[0, first][index]

    los, elevation_deg = links["los"].to_numpy(), links["elevation_deg"].to_numpy()
    scattered = np.flatnonzero(~rows["direct"].fill_null(False).to_numpy() & (power > 0))
    xpr_db = _xpr_db(rows, scattered, index, len(links))
    values = np.empty((len(links), len(LSP_COLUMNS)))
    order = np.argsort(counts, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(counts[order])) + 1):
        count = counts[alike[0]]
        for span in batches(len(alike), 256 * count):
            at = alike[span]
            own = first[at, None] + np.arange(count)
            found = lsp_of_paths(table[:, own], power[own], los[at], xpr_db[at], elevation_deg[at])
            values[at] = found.to_numpy()
    counts[power[first] == 0] = 0
    # These are beyond measure, and not unknown: a robust fit counts them.
    values[counts == 0, 0], values[los & (counts == 1), 1] = np.inf, np.inf
    columns: dict[str, np.ndarray] = dict(zip(LSP_COLUMNS, values.T, strict=True))
    for name, needed in _NEEDS.items():
        if not set(needed) <= set(given):
            columns[name] = np.full(len(links), np.nan)
    clusters = np.full((len(CLUSTER_COLUMNS), len(links)), np.nan)
    if set(PATH_COLUMNS[:3]) <= set(given):
        clusters = _clusters(table[:3, scattered], power[scattered], index[scattered], len(links))
    columns |= {"path_count": counts, **dict(zip(CLUSTER_COLUMNS, clusters, strict=True))}
    return links.hstack(pl.DataFrame(columns, nan_to_null=True))


def _xpr_db(rows: pl.DataFrame, scattered: Ints, index: Ints, links: int) -> Floats:
    """(link,): the scattered power of the transmitted polarisation over that of the other."""
    if "xpr_db" not in rows.columns:
        return np.full(links, np.nan)
    power, xpr_db = rows.select("power", pl.col("xpr_db").clip(-100, 100)).to_numpy()[scattered].T
    other = power / (1.0 + 10.0 ** (0.1 * xpr_db))
    with np.errstate(divide="ignore", invalid="ignore"):
        kept, lost = (np.bincount(index[scattered], x, links) for x in (power - other, other))
        return 10.0 * np.log10(kept / lost)


def _clusters(table: Floats, power: Floats, link: Ints, links: int) -> Floats:
    """(`CLUSTER_COLUMNS`, link), from scattered paths that are sorted by link and falling power."""
    strong = power >= _WEAKEST * power[np.searchsorted(link, link)]
    table, power, link = table[:, strong], power[strong], link[strong]
    centres, cluster = np.unique(_centres(table, link), return_inverse=True)
    offsets = table - table[:, centres[cluster]]
    offsets[1] = (offsets[1] + 180.0) % 360.0 - 180.0
    own, owner = np.bincount(cluster, power).astype(float), link[centres]
    means = np.array([np.bincount(cluster, power * offset) / own for offset in offsets])
    peak = np.zeros(links)
    np.maximum.at(peak, owner, own)

    def total(values: Floats, of: Ints = owner) -> Floats:
        return np.bincount(of, values, links).astype(float)

    count, delay_s = total(np.ones(len(own))), table[0, centres] + means[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = power * (offsets - means[:, cluster]) ** 2
        spreads = [np.sqrt(total(each, link) / total(own)) for each in squares]
        # Delays are exponential with the mean m, and powers fall as exp(−(r − 1)·τ/m), for the
        # delay factor r (TR 38.901, 7.5-1 and 7.5-5).
        late_s = delay_s - (total(delay_s) / count)[owner]
        slope = total(late_s * np.log(own / peak[owner])) / total(late_s**2)
        earliest_s = np.zeros(links)
        np.minimum.at(earliest_s, owner, late_s)
        factor = 1.0 + slope * earliest_s * count / (count - 1.0)
    factor[count < _FEWEST_FOR_SLOPE] = np.nan
    return np.array([total(own >= _COUNTED * peak[owner]), factor, *spreads])


def _centres(table: Floats, link: Ints) -> Ints:
    """(path,): the strongest path of each one's cluster."""
    azimuth, elevation = np.radians(table[1:])
    level = np.cos(elevation)
    towards = np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
    centre, left = np.arange(len(link)), np.arange(len(link))
    for _ in range(MAX_CLUSTERS):
        opens = np.diff(link[left], prepend=-1) != 0
        head = left[opens][np.cumsum(opens) - 1]
        near = np.abs(table[0, left] - table[0, head]) <= _GATE_S
        near &= np.sum(towards[:, left] * towards[:, head], axis=0) >= np.cos(np.radians(_GATE_DEG))
        centre[left[near]], left = head[near], left[~near]
        if not len(left):
            break
    return centre
