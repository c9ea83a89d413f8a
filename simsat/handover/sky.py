"""What a terminal measures of the cells in view: all that a scoring policy can know."""

import math
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simsat._numba.compiler import kernel
from simsat._numba.hashing import mix, uniform
from simsat._numba.lanes import WIDTH, store_at
from simsat._numba.scalars import arctan2
from simsat._numba.tiles import load_axes, load_some
from simsat._numba.vectors import inner
from simsat.array_types import Floats, Ints
from simsat.channel.link_geometry import Geometry
from simsat.errors import warn
from simsat.geometry.frames import Motion, dot
from simsat.handover.cells.cell_passes import NONE
from simsat.orbits.constellation import LOOK_AHEAD_S
from simsat.orbits.ephemeris import ORDER, Nodes, load_polynomial, polynomial_at

if TYPE_CHECKING:
    from simsat.handover.candidate_table import CandidateTable

# Nearer than this to a beam's centre, in cell radii, the direction to its edge means little.
_AT_THE_CENTRE = 0.05


def _attribute(compute: Callable[["Sky"], NDArray]) -> Any:
    """A column of the table: computed once for all its rows, and read-only, since it is shared."""
    name = compute.__name__

    def read(sky: "Sky") -> NDArray:
        columns = sky._table.columns
        if name not in columns:
            columns[name] = compute(Sky(sky._table))
            columns[name].setflags(write=False)
        return columns[name][sky._part]

    return property(read, doc=compute.__doc__)


class Sky:
    """A terminal's measurements, for a `Policy`: a row for each instant and each cell in view.

    A cell is a satellite, or one of its beams with `handover.cells = "beam"`. Every attribute but
    `terminal` is a read-only (row,) array, which is computed when first read. Powers are those of
    the cell's carrier, with a tracking antenna turned to the row's satellite. They have no
    small-scale fading, and include the measurement error.

    Examples:
        >>> import simsat
        >>> class HighAndLasting(simsat.Policy):
        ...     def score(self, sky: simsat.Sky):
        ...         return sky.elevation_deg + 0.1 * sky.remaining_s
        >>> settings = {"simulation.duration_s": 10, "channel.cap_gain": True}
        >>> scenario = simsat.Scenario.from_file("drive", settings)
        >>> simsat.run(scenario, policy=HighAndLasting()).complete
        True
    """

    def __init__(
        self, table: "CandidateTable", part: slice = slice(None), terminal: int = 0
    ) -> None:
        self._table, self._part, self._terminal = table, part, terminal
        self._cells, self._view, self._rows = table.view, table.view.links, table.rows

    def __len__(self) -> int:
        return len(range(len(self._rows))[self._part])

    @property
    def terminal(self) -> str:
        """The terminal's name: one string."""
        return self._view.terminals[self._terminal].name

    @_attribute
    def latitude_deg(self) -> Floats:
        """The terminal's geodetic latitude."""
        return self._place(0)

    @_attribute
    def longitude_deg(self) -> Floats:
        """The terminal's longitude, positive to the east."""
        return self._place(1)

    @_attribute
    def altitude_m(self) -> Floats:
        """The terminal's altitude above the Earth model."""
        return self._place(2)

    @_attribute
    def t_s(self) -> Floats:
        """The time of the measurement, in seconds from the run's start."""
        return self._rows.t_s[self._rows.instant]

    @_attribute
    def satellite(self) -> NDArray[np.str_]:
        """The name of the cell's satellite."""
        names = self._view.network.fleet.satellites
        return self._per_pass([names[k] for k in self._rows.passes.satellite], str)

    @_attribute
    def beam(self) -> Ints:
        """The beam's number, or −1 where the whole satellite is the cell."""
        return self._per_pass(self._rows.passes.beam, int)

    @_attribute
    def constellation(self) -> NDArray[np.str_]:
        """The name of the satellite's constellation."""
        network = self._view.network
        kinds = network.fleet.constellation_of[self._rows.passes.satellite]
        return self._per_pass([network.payloads[k].constellation for k in kinds], str)

    @_attribute
    def elevation_deg(self) -> Floats:
        """The satellite's elevation at the terminal."""
        return self._elevation_or_range(True)

    @_attribute
    def range_m(self) -> Floats:
        """The slant range."""
        return self._elevation_or_range(False)

    @_attribute
    def azimuth_deg(self) -> Floats:
        """The satellite's azimuth at the terminal, clockwise from north."""
        return self._geometry.look.azimuth_deg

    @_attribute
    def range_rate_m_s(self) -> Floats:
        """The rate of the slant range, positive while the satellite recedes."""
        return self._geometry.look.range_rate_m_s

    @_attribute
    def satellite_remaining_s(self) -> Floats:
        """The time until the satellite sets, and six hours at most."""
        set_s = self._cells.satellite_set_s[self._rows.passes.parent]
        return np.minimum(self._per_pass(set_s, float) - self.t_s, LOOK_AHEAD_S)

    @_attribute
    def remaining_s(self) -> Floats:
        """The time until the satellite sets, or until the beam stops covering the terminal.

        It is 0 for a beam that does not cover the terminal now.
        """
        passes = self._rows.passes
        if not passes.has_beams:
            return self.satellite_remaining_s
        left_s = self._cells.cover_end_s(self._per_pass(passes.index, int), self.t_s) - self.t_s
        left_s[self.beam == NONE] = math.inf
        return np.minimum(left_s, self.satellite_remaining_s)

    @_attribute
    def beam_offset(self) -> Floats:
        """The distance from the beam's centre in cell radii: 1 at the edge, 0 with no beam."""
        return self._cells.offsets(self._rows)

    @_attribute
    def ground_distance_km(self) -> Floats:
        """The distance to the cell's centre: the beam's, or the sub-satellite point."""
        here, there = self._geometry.terminal.position_m, self._geometry.satellite.position_m
        (terminal, satellite), there = self._ends, there.copy()
        for own, cells in self._cells.beam_cells(satellite):
            at = self.t_s[own], terminal[own], satellite[own]
            there[own] = cells.centre_m(self._view, *at, self.beam[own])
        normal = np.cross(here, there)
        angle = np.arctan2(np.sqrt(dot(normal, normal)), dot(here, there))
        return np.nan_to_num(angle, nan=math.pi) * self._radius_m / 1e3

    @_attribute
    def footprint_km(self) -> Floats:
        """The cell's radius on the ground: to the lowest elevation mask, or to the beam's edge."""
        lowest_deg, floor_deg = (
            max(self._view.equipment.mask.lowest_deg, self._cells.lowest_scan_deg),
            self._view.network.fleet.floor_deg,
        )
        if floor_deg is None:
            mask = np.radians(lowest_deg)
        else:
            mask = np.radians(np.maximum(floor_deg[self._ends[1]], lowest_deg))
        there = self._geometry.satellite.position_m
        ratio = np.minimum(self._radius_m * np.cos(mask) / np.sqrt(dot(there, there)), 1.0)
        radius_km = (np.arccos(ratio) - mask) * self._radius_m / 1e3
        for own, cells in self._cells.beam_cells(self._ends[1]):
            offset = self.beam_offset[own]
            radius_km[own] = np.where(
                offset > _AT_THE_CENTRE,
                self.ground_distance_km[own] / np.maximum(offset, _AT_THE_CENTRE),
                cells.radius_uv * (cells.layout.altitude_m or self.range_m[own]) / 1e3,
            )
        return radius_km

    @_attribute
    def rsrp_dbm(self) -> Floats:
        """The reference signal received power (RSRP), in one subcarrier."""
        return self._table.levels.rsrp_dbm[0] + self._error_db

    @_attribute
    def snr_db(self) -> Floats:
        """The downlink SNR."""
        return self._table.levels.snr_db[0] + self._error_db

    @_attribute
    def sinr_db(self) -> Floats:
        """The downlink SINR."""
        return self._table.sinr_db() + self._error_db

    @_attribute
    def _error_db(self) -> Floats:
        """The error of the latest layer-1 average: a function of seed, terminal, cell and time.

        Measurements within one averaging time share it, so a shorter period cannot lessen it.
        """
        settings, rows = self._cells.settings, self._rows
        if not settings.measurement_error_db:
            return np.broadcast_to(0.0, len(rows))
        names = np.array([zlib.crc32(each.name.encode()) for each in self._view.terminals])
        keys = rows.each(names[rows.passes.terminal]), rows.each(rows.passes.cell)
        t_ns = np.rint(rows.t_s * 1e9).astype(np.int64)
        t_ns -= t_ns % round(self._table.procedure.averaging_s * 1e9)
        return settings.measurement_error_db * _normals(settings.seed, *keys, t_ns[rows.instant])

    def _per_pass(self, values: object, kind: type) -> NDArray:
        return self._rows.each(np.array(values, dtype=kind))

    @property
    def _ends(self) -> tuple[Ints, Ints]:
        """Each row's terminal and satellite."""
        return self._rows.each(self._rows.passes.terminal), self._rows.each(
            self._rows.passes.satellite
        )

    def _motion(self) -> tuple[Motion, Ints]:
        """Each terminal with a pass, at each instant, and where each pass's terminal starts."""
        t_s, (terminals, own) = self._rows.t_s, np.unique(self._rows.passes.terminal, False, True)
        motion = self._view.tracks.motion(terminals.repeat(len(t_s)), np.tile(t_s, len(terminals)))
        return motion, own * len(t_s)

    def _place(self, coordinate: int) -> Floats:
        motion, start = self._motion()
        place = self._view.tracks.earth.geodetic(motion.position_m)
        return place[coordinate][self._rows.each(start) + self._rows.instant]

    @property
    def _geometry(self) -> Geometry:
        columns: dict[str, Any] = self._table.columns
        if "geometry" not in columns:
            (motion, start), rows, t_s = self._motion(), self._rows, self.t_s
            ends = (
                motion[rows.each(start) + rows.instant],
                self._view.ephemeris.motion(self._ends[1], t_s),
            )
            columns["geometry"] = Geometry(self._view.tracks.earth, t_s, *ends)
        return columns["geometry"]

    @property
    def _radius_m(self) -> Floats:
        position_m = self._geometry.terminal.position_m
        return np.sqrt(dot(position_m, position_m))

    def _elevation_or_range(self, wants_elevation: bool) -> Floats:
        rows, ephemeris, (motion, start) = self._rows, self._view.ephemeris, self._motion()
        if not len(rows):
            return np.empty(0)
        both = np.hstack([motion.position_m, self._view.tracks.earth.up(motion.position_m)])
        places = np.ascontiguousarray(both.reshape(-1, len(rows.t_s), 6).mT)
        spans = (
            ephemeris.row_of[rows.passes.satellite],
            start // len(rows.t_s),
            rows.first,
            rows.last,
        )
        found = np.empty(len(rows) + WIDTH)  # lanes overrun each interval
        _elevation_or_range(ephemeris.nodes, *spans, rows.t_s, places, wants_elevation, found)
        return found[:-WIDTH]


ATTRIBUTES = tuple(name for name in vars(Sky) if not name.startswith("_"))
POWERS = ("rsrp_dbm", "snr_db", "sinr_db")


def column(table: "CandidateTable", name: str) -> NDArray:
    """Read an attribute for all rows of a long-lived table, and free the working arrays."""
    if name not in table.columns:
        if name in POWERS and table.has_narrow_beam:
            warn(
                "A deciding policy or a program reads the powers of all satellites in view, which "
                "a narrow beam cannot measure while it receives one. That costs no time here, so "
                "the service is overrated. A policy that scores cells pays for its measurements."
            )
        getattr(Sky(table), name)
        table.columns.pop("geometry", None)
    return table.columns[name]


@kernel
def _normals(seed: int, terminal: Ints, cell: Ints, t_ns: Ints) -> Floats:
    """Box and Muller's transform of two hashes."""
    values, salted = np.empty(len(cell)), mix(seed, 0x4D454153)
    for i in range(len(cell)):
        key = mix(mix(mix(salted, terminal[i]), cell[i]), t_ns[i])
        radius = math.sqrt(-2.0 * math.log(uniform(key, 0)))
        values[i] = radius * math.cos(2.0 * math.pi * uniform(key, 1))
    return values


@kernel
def _elevation_or_range(
    nodes: Nodes,
    node_row: Ints,
    terminal: Ints,
    first: Ints,
    last: Ints,
    t_s: Floats,
    places: Floats,
    wants_elevation: bool,
    found: Floats,
) -> None:
    """Fill (row,) with the elevation in degrees, or the range.

    `places` is (terminal, position and vertical, instant), and `terminal` is each pass's.
    """
    position, interval_s, polynomial = nodes.position_m, nodes.interval_s, np.empty((ORDER, 3))
    # Each instant's node, its fraction of that node's interval, and the next interval's instant.
    node, onward = np.empty(len(t_s), np.int64), np.empty(len(t_s), np.int64)
    fraction = np.empty(len(t_s))
    for k in range(len(t_s) - 1, -1, -1):
        whole = math.floor(t_s[k] / interval_s)
        node[k], fraction[k] = whole - nodes.first, (t_s[k] - whole * interval_s) * (1 / interval_s)
        onward[k] = onward[k + 1] if k + 1 < len(t_s) and node[k + 1] == node[k] else k + 1
    row = 0
    for p in range(len(first)):
        k, start = first[p], terminal[p] * 6 * len(t_s)
        while k < last[p]:
            load_polynomial(position, node_row[p], node[k], polynomial)
            stop = min(onward[k], last[p])
            for i in range(k, stop, WIDTH):
                w = load_some(fraction, i, stop - i)
                x, y, z, _, _, _ = polynomial_at(polynomial, w, interval_s)
                here = load_axes(places, start + i, len(t_s), stop - i)
                offset = x - here[0], y - here[1], z - here[2]
                if wants_elevation:
                    up = load_axes(places, start + 3 * len(t_s) + i, len(t_s), stop - i)
                    height_m = inner(offset, up)
                    level_m = math.sqrt(max(inner(offset, offset) - height_m * height_m, 0.0))
                    value = min(arctan2(height_m, level_m) * (180.0 / math.pi), 90.0)
                else:
                    value = math.sqrt(inner(offset, offset))
                store_at(found, row + i - k, value)
            row, k = row + stop - k, stop
