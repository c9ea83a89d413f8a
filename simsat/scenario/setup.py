"""From a scenario and its input files to the objects that a run is made of."""

import hashlib
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from simsat.antennas.antenna import Antenna
from simsat.antennas.pointing import TerminalPointing
from simsat.channel.blockage.entry_loss import Enclosure
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import TerminalEnd
from simsat.channel.parameters.parameter_table import table_files
from simsat.errors import InputError, SimsatWarning, warn
from simsat.files.readings import Reading, collect_readings
from simsat.geometry.time import Epoch
from simsat.handover.policies import Policy
from simsat.handover.procedure import Procedure
from simsat.link.network import Network, Terminal, connections_of
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.waypoints import WaypointTrack
from simsat.orbits.constellation import Advanced, Constellation
from simsat.orbits.ephemeris import Fleet
from simsat.orbits.horizon import Mask
from simsat.orbits.passes import next_rise_s
from simsat.orbits.readers.catalogues import build_catalogue, default_start
from simsat.orbits.readers.shared_numbers import kept_apart
from simsat.places.scene import Scene
from simsat.scenario.channel_setup import build_atmosphere, build_link_channel
from simsat.scenario.checks.carriers import check_carriers, equipped
from simsat.scenario.checks.equipment_checks import check_equipment
from simsat.scenario.checks.model_checks import check_model
from simsat.scenario.checks.surroundings import warn_of_aircraft
from simsat.scenario.connections import ConnectionPlan, plan_connections
from simsat.scenario.constellations import lowest_mask_deg
from simsat.scenario.handover_setup import build_procedure, check_measuring, timed_pointing
from simsat.scenario.map_setup import check_map, load_scene, on_terrain
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import GroundSection, Placement, ScatterersSection

_LONGEST_WAIT_DAYS = 10


@dataclass(frozen=True)
class Setup:
    """`scenario` has its start and horizons filled in. `inputs` holds each input file's SHA-256.

    `readings` say how the files were understood. `own_procedures` are those of the policies that
    connections name for themselves.
    """

    scenario: Scenario
    network: Network
    terminals: tuple[Terminal, ...]
    procedure: Procedure
    uplink_frequencies_hz: tuple[float, ...]
    inputs: dict[str, str]
    notes: tuple[str, ...]
    readings: tuple[Reading, ...] = ()
    own_procedures: dict[str, Procedure] = field(default_factory=dict)
    scene: Scene | None = None


def set_up(scenario: Scenario, policy: Policy | None = None) -> Setup:
    """Read and check all inputs. Each warning is given, and also kept in the notes."""
    with warnings.catch_warnings(record=True) as caught, collect_readings() as readings:
        warnings.simplefilter("always", SimsatWarning)
        scenario, network = build_network(scenario)
        with_files, scenario = scenario, _with_horizon_points(scenario)
        terminals = build_terminals(scenario)
        uplinks_hz = check_carriers(scenario)
        check_equipment(scenario, network, terminals)
        check_model(scenario, terminals)
        with _blamed_on(scenario, "map"):
            check_map(scene := load_scene(scenario.map), scenario, terminals)
        with _blamed_on(scenario, "handover"):
            procedure = build_procedure(scenario, network, uplinks_hz, policy)
            named = sorted(
                {each.connection.policy or "" for each in connections_of(terminals)} - {""}
            )
            own = {
                name: build_procedure(
                    scenario.with_settings({"handover.policy": name}), network, uplinks_hz, None
                )
                for name in named
            }
        kinds = {(each.entry, each.connection): each for each in connections_of(terminals)}
        for each in kinds.values():
            check_measuring(network, each, own.get(each.connection.policy or "", procedure))
    raised = {str(each.message): each.category for each in caught}
    for message, category in raised.items():
        warnings.warn(message, category, stacklevel=3)
    notes = tuple(message for message, category in raised.items() if category is SimsatWarning)
    inputs = {str(path): _digest(path) for path in _input_files(with_files, terminals)}
    return Setup(
        scenario, network, terminals, procedure, uplinks_hz, inputs, notes, (*readings,), own, scene
    )


def terminal_mount(scenario: Scenario, entry: int) -> tuple[Antenna, TerminalPointing]:
    """The antenna and the mount of the first connections of one `[[terminal]]`."""
    return _mount(scenario, plan_connections(scenario, scenario.terminal[entry])[0])


def _mount(scenario: Scenario, plan: ConnectionPlan) -> tuple[Antenna, TerminalPointing]:
    antenna, pointing = plan.section.mount(plan.carriers_hz[0])
    return antenna, timed_pointing(scenario, TerminalEnd(antenna, pointing))


@contextmanager
def _blamed_on(scenario: Scenario, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{scenario._file or 'The scenario'}: {key}: {error}") from error


def _with_horizon_points(scenario: Scenario) -> Scenario:
    """Replace each horizon file by its points, so that a stored run holds them."""
    sections = []
    for entry, section in enumerate(scenario.terminal):
        with _blamed_on(scenario, f"terminal[{section.name or entry!r}]"):
            sections.append(section.model_copy(update={"horizon": section.horizon_points()}))
    return scenario.model_copy(update={"terminal": tuple(sections)})


def _at_next_pass(scenario: Scenario) -> Scenario:
    """Move the date and the orbits on to the next rise over the first terminal."""
    _require_terminal(scenario)
    scenario = scenario.with_settings({"simulation.start_at_pass": False})
    longest_s, section = _LONGEST_WAIT_DAYS * 86_400.0, scenario.terminal[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimsatWarning)
        search, network = build_network(
            scenario.with_settings({"simulation.duration_s": longest_s})
        )
        first = build_terminals(search)[0]
    track, simulation = first.track, search.simulation
    if section.track_time != "utc":  # it sets off when the run starts
        place = track.earth.geodetic(track.motion(np.zeros(1)).position_m)
        track = GreatCircle(track.earth, *(float(each[0]) for each in place))
    rise_s = next_rise_s(network.fleet, track, first.mask, longest_s)
    if rise_s == math.inf:
        raise InputError(
            f"{scenario._file or 'The scenario'}: no satellite rises over {first.name} within "
            f"{_LONGEST_WAIT_DAYS} days. Remove simulation.start_at_pass."
        )
    wait_s = math.ceil(rise_s * 1e3 + 0.5) / 1e3
    start = simulation.start and simulation.start + timedelta(seconds=wait_s)
    return scenario.with_settings(
        {"simulation.start": start, "simulation.orbit_lead_s": simulation.orbit_lead_s + wait_s}
    )


def build_network(scenario: Scenario) -> tuple[Scenario, Network]:
    """The scenario with its start filled in, and its satellites and gateways."""
    if scenario.simulation.start_at_pass:
        scenario = _at_next_pass(scenario)
    sections, earth = scenario.constellation, scenario.earth.build()
    keys = [f"constellation[{section.label!r}]" for section in sections]
    with _blamed_on(scenario, "constellation"):
        _require_unique([section.label for section in sections])
    files = {}
    for section, key in zip(sections, keys, strict=True):
        with _blamed_on(scenario, key):
            files[section.label] = section.file_orbits()
    with _blamed_on(scenario, "constellation"):
        file_orbits = kept_apart(files)
    if scenario.simulation.start is None and (start := default_start([*chain(*file_orbits)])):
        scenario = scenario.with_settings({"simulation.start": start})
    simulation = scenario.simulation
    epoch = Epoch(simulation.start, simulation.ut1_minus_utc_s)
    parts: list[Constellation] = []
    payloads = []
    for section, key, orbits in zip(sections, keys, file_orbits, strict=True):
        with _blamed_on(scenario, key):
            if orbits:
                real = build_catalogue(
                    orbits, epoch, simulation.duration_s, simulation.orbit_lead_s
                )
                parts.append(real)
                for note in real.notes:
                    warn(f"{section.label}: {note}")
            elif lead_s := simulation.orbit_lead_s:
                earlier = replace(epoch, start=epoch.start and epoch.start - timedelta(0, lead_s))
                parts.append(Advanced(section.design(earth, earlier), lead_s))
            else:
                parts.append(section.design(earth, epoch))
            carriers_hz = scenario.channel.frequencies_hz
            payloads.append(section.payload(parts[-1], earth, carriers_hz, scenario))
    gateways = [each.build(f"gateway{k}", earth) for k, each in enumerate(scenario.gateway)]
    with _blamed_on(scenario, "gateway"):
        _require_unique([gateway.name for gateway in gateways])
    with _blamed_on(scenario, "constellation"):
        fleet = Fleet(parts, gateways, [each.min_elevation_deg for each in payloads])
    return scenario, Network(fleet, tuple(payloads))


def build_terminals(scenario: Scenario) -> tuple[Terminal, ...]:
    """Build the terminals of a scenario whose start is filled in."""
    _require_terminal(scenario)
    simulation, earth = scenario.simulation, scenario.earth.build()
    with _blamed_on(scenario, "channel"):
        build_atmosphere(scenario.channel, simulation.seed)  # so that no terminal gets the blame

    with _blamed_on(scenario, "map"):
        scene = load_scene(scenario.map)

    @cache
    def channel(
        environment: str,
        column: str | None,
        own: ScatterersSection | None,
        entry_loss: Enclosure | float | None,
        ground: GroundSection | None,
    ) -> LinkChannel:
        surface = ground.build(environment) if ground else None
        given = environment, column, own, scene, entry_loss, surface
        return build_link_channel(scenario.channel, simulation.seed, *given)

    terminals = []
    for entry, section in enumerate(scenario.terminal):
        with _blamed_on(scenario, f"terminal[{section.name or entry!r}]"):
            equipment = []
            for plan in plan_connections(scenario, section):
                (antenna, pointing), own = _mount(scenario, plan), plan.section
                preset = own.radio_preset
                uplink = preset.uplink_antenna if preset and not own.antenna else antenna
                radios = own.radios(scenario.channel.frequencies_hz)
                equipment.append((antenna, pointing, uplink, radios, plan.connection))
            mask = Mask(lowest_mask_deg(scenario), section.horizon_points())
            default_name = "terminal" if len(scenario.terminal) == 1 else f"terminal{entry}"
            placements = section.placements(default_name, earth, simulation.start, simulation.seed)
            warn_of_aircraft(scenario.channel, placements, simulation.duration_s)
            for each in on_terrain(scene, placements, simulation.duration_s):
                if isinstance(section.entry_loss, str):
                    each.track.draw = _own_draw(simulation.seed, each.name)
                column = (
                    section.environment_column if each.environment == section.environment else None
                )
                its_channel = channel(
                    each.environment, column, section.scatterers, section.entry_loss, section.ground
                )
                first, *others = (
                    Terminal(
                        each.name,
                        each.track,
                        TerminalEnd(antenna, pointing, each.height_m),
                        uplink,
                        radios,
                        mask,
                        its_channel,
                        each.environment,
                        entry,
                        connection,
                    )
                    for antenna, pointing, uplink, radios, connection in equipment
                )
                terminals.append(replace(first, others=tuple(others)) if others else first)
            _warn_of_ends(placements, simulation.duration_s - simulation.step_s)
    with _blamed_on(scenario, "terminal"):
        _require_unique([terminal.name for terminal in terminals])
    return tuple(terminals)


def _own_draw(seed: int, name: str) -> float:
    """A standard normal value that depends on no other terminal."""
    return float(np.random.default_rng([seed, 2109, *name.encode(errors="replace")]).normal())


def _warn_of_ends(placements: Sequence[Placement], last_s: float) -> None:
    ends = [
        (each.track.end_s, each.name)
        for each in placements
        if isinstance(each.track, WaypointTrack) and each.track.end_s < last_s
    ]
    if ends:
        end_s, name = min(ends)
        others = f" So do {len(ends) - 1:,} more, at their ends." if len(ends) > 1 else ""
        warn(f"The track of {name} ends at t = {end_s:,.0f} s. It stays there.{others}")


def _require_terminal(scenario: Scenario) -> None:
    if not scenario.terminal:
        raise InputError(
            f"{scenario._file or 'The scenario'} has no terminal. Add a [[terminal]]: only "
            "coverage works without one, and then without simulation.start_at_pass."
        )


def _require_unique(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two are called {repeated[0]!r}: give each a name of its own")


def _input_files(scenario: Scenario, terminals: tuple[Terminal, ...]) -> list[Path]:
    files = [*scenario.handover.files, *(section.track for section in scenario.terminal)]
    files += [each.horizon for each in scenario.terminal if isinstance(each.horizon, Path)]
    files += scenario.map.all_files if scenario.map else []
    for section in equipped(scenario):
        files += [section.path, *(section.antenna.files if section.antenna else ())]
    for environment in {terminal.environment for terminal in terminals}:
        files += table_files(environment)
    return sorted({path for path in files if path and path.is_file()})


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
