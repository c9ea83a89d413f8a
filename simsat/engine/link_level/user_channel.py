"""The channel on positions that the user gives."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.threads import thread_map
from simsat.channel.cir import Cir, require_room_for_cir
from simsat.channel.links import Links
from simsat.engine.link_level import positions
from simsat.engine.link_level.keywords import set_up_link, worded_in_keywords
from simsat.errors import InputError
from simsat.link.directions import Direction, choose_carrier, directed_cir
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.sampled_track import SampledTrack
from simsat.mobility.tracks import Tracks
from simsat.scenario.checks.carriers import check_carriers
from simsat.scenario.checks.model_checks import warn_of_frozen_taps
from simsat.scenario.checks.surroundings import warn_of_aircraft
from simsat.scenario.terminals import Placement

_SPLINE_BYTES = 300  # for each time: both ends' positions and the curves through them


class Channel:
    """The channel of one environment, for terminals and satellites at positions of your own.

    Args:
        environment: A bundled environment's name, or the path of a parameter table.
        seed: The seed of all random draws.
        **keywords: Scenario keys, with their defaults: all of `[channel]` but `links` and `burst`,
            such as `frequencies_hz`, `model`, `parameters` and `state`; `earth` and
            `uplink_frequencies_hz`; the terminal's `environment_column`, `scatterers`, `ground`
            and `height_m`; and `terminal_antenna`, `terminal_pointing` and `terminal_radio`, with
            the same three for `satellite_`. Those six take a name or a dict, as in a scenario.
            Antennas and pointings may also be objects. There are no beams.

    Examples:
        >>> import simsat
        >>> from simsat.geometry.earth import WGS84
        >>> car, satellite = WGS84.position_ecef_m([48, 50], [11, 12], [1.5, 600e3])
        >>> channel = simsat.Channel(environment="urban", terminal_antenna="isotropic_dual")
        >>> channel.cir([0.0, 0.001], car, satellite).coefficients.shape[:3]
        (2, 2, 1)
    """

    def __init__(self, *, environment: Any = "suburban", seed: int = 0, **keywords: Any) -> None:
        self._keywords = {"environment": environment, "seed": seed, **keywords}
        settings = {"handover.min_elevation_deg": 90.0}
        self._setup = set_up_link(self._keywords, settings, is_fine=True)
        self._warned: set[str] = set()

    def __repr__(self) -> str:
        return f"Channel({', '.join(f'{key}={value!r}' for key, value in self._keywords.items())})"

    def cir(
        self,
        t_s: ArrayLike,
        terminal_ecef_m: ArrayLike,
        satellite_ecef_m: ArrayLike,
        *,
        frequency_hz: float | None = None,
        direction: Direction = "downlink",
        satellite_index: ArrayLike = 0,
        heading_deg: float | None = None,
    ) -> Cir:
        """Compute the channel impulse response (CIR) along the given positions.

        Velocities and the terminal's course follow from the positions.

        Args:
            t_s: (time,): increasing times in seconds.
            terminal_ecef_m: (time, xyz), or (xyz,) at rest: the Earth-fixed position of its
                antenna.
            satellite_ecef_m: The same for the satellite.
            frequency_hz: One of the channel's carriers. By default, the first.
            direction: "downlink" or "uplink", as in `Run.cir`.
            satellite_index: One number, or (time,), that tells satellites apart. A change marks a
                handover. In the TDL and CDL models, each satellite has its own fading.
            heading_deg: The course of a terminal that never moves, clockwise from north.
        """
        setup = self._setup
        (terminal,), (payload,) = setup.terminals, setup.network.payloads
        carriers_hz = terminal.channel.frequencies_hz, setup.uplink_frequencies_hz
        carrier = choose_carrier(direction, *carriers_hz, frequency_hz)
        times_s, earth = positions.checked_times(t_s), terminal.track.earth
        require_room_for_cir(
            f"A CIR of {len(times_s):,} times",
            len(times_s),
            terminal.end.antenna.ports * payload.end.antenna.ports,
            terminal.channel.path_count,
            "Give fewer times in each call, or use fewer ports",
            _SPLINE_BYTES * len(times_s),
        )
        terminal_m = positions.checked_positions("terminal_ecef_m", terminal_ecef_m, len(times_s))
        satellite_m = positions.checked_positions(
            "satellite_ecef_m", satellite_ecef_m, len(times_s)
        )
        index = positions.checked_indices(satellite_index, len(times_s))
        if heading_deg is not None and not math.isfinite(heading_deg):
            raise InputError(f"heading_deg is {heading_deg}. Give degrees from north.")

        def orbits() -> list[tuple[slice, Tracks]]:
            # A satellite's antenna has x along its travel, which one at rest over a pole would
            # lack.
            satellite_m[(satellite_m[:, 0] == 0.0) & (satellite_m[:, 1] == 0.0), 1] = -1e-9
            stays = positions.stays(times_s, satellite_m, index)
            return [(r, _stacked(SampledTrack(earth, times_s[r], satellite_m[r]))) for r in stays]

        def way() -> tuple[SampledTrack, tuple[float, float]]:
            track = SampledTrack(earth, times_s, terminal_m, heading_deg)
            spacing_m = terminal.channel.model.knot_spacing_m
            return track, positions.shaking(track, times_s, terminal_m, spacing_m)

        # These three take long enough on a long series to be worth running side by side.
        jobs: list[Callable[[], Any]] = [
            lambda: positions.checked_extremes(earth, times_s, terminal_m, satellite_m),
            orbits,
            way,
        ]
        (altitude_m, elevation_deg), stays, (track, shake) = thread_map(operator.call, jobs)
        tracks, own = _stacked(track), np.zeros(len(times_s), np.int64)
        self._warn_of_limits(
            altitude_m, track.max_speed_m_s, elevation_deg, times_s[-1] - times_s[0]
        )
        positions.warn_of_shaking(shake[0], shake[1], carrier.frequency_hz)
        positions.warn_of_rough_orbit(times_s[stays[0][0]], satellite_m, carrier.frequency_hz)
        links, names, jumps = [], [], 0
        for rows, orbit in stays:
            jumps += bool(rows.start and index[rows.start] == index[rows.start - 1])
            links.append(
                Links(
                    tracks, terminal.end, orbit, payload.end, times_s[rows], own[rows], index[rows]
                )
            )
            names.append(f"{index[rows.start]}{f'+{jumps}' if jumps else ''}")
        positions.warn_of_units(earth, times_s, satellite_m, jumps)
        each = np.repeat(names, list(map(len, links)))
        return directed_cir(terminal, payload, links, carrier, each)

    def _warn_of_limits(
        self, altitude_m: float, speed_m_s: float, elevation_deg: float, duration_s: float
    ) -> None:
        """As a run that long would, for a terminal that high and fast, and a satellite that low."""
        scenario, (terminal,) = self._setup.scenario, self._setup.terminals
        handover = scenario.handover.model_copy(update={"min_elevation_deg": elevation_deg})
        track = GreatCircle(terminal.track.earth, 0.0, 0.0, altitude_m, speed_m_s)
        placement = Placement("The terminal", track, 0.0, terminal.environment)
        with worded_in_keywords(self._warned):
            check_carriers(scenario.model_copy(update={"handover": handover}))
            warn_of_aircraft(scenario.channel, [placement], 0.0)
            if speed_m_s == 0.0:
                warn_of_frozen_taps(scenario.channel, placement.name, duration_s)


def _stacked(track: SampledTrack) -> Tracks:
    return Tracks.of([track], -math.inf, math.inf)
