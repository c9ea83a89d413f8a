import hashlib
from datetime import UTC, datetime

import numpy as np
import pytest

from simsat import InputError, SimsatWarning
from simsat.antennas.dish import Dish
from simsat.scenario.loading.bundled import copy_bundled, descriptions, locate
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import set_up
from tests.scenarios import CAR, SHELL, tiny

OMM = """\
OBJECT_NAME,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,\
MEAN_ANOMALY,NORAD_CAT_ID,BSTAR,MEAN_MOTION_DOT,MEAN_MOTION_DDOT
ONE,2026-04-26T00:00:00,15.05,0.0001,53,10,0,0,7,0,0,0
TWO,2026-04-27T06:00:00,15.05,0.0001,53,20,0,0,8,0,0,0
"""


def place(terminal, t_s=0.0):
    track = terminal.track
    return np.ravel(track.earth.geodetic(track.motion(np.array([t_s])).position_m))


def test_element_files_give_the_start_and_are_hashed(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(OMM)
    setup = set_up(tiny(constellation=[{"kind": "file", "path": path}, SHELL]))
    assert setup.scenario.simulation.start == datetime(2026, 4, 27, 6, tzinfo=UTC)
    assert setup.network.fleet.satellites[:3] == ("7", "8", "leo-0-0")
    assert setup.inputs == {str(path): hashlib.sha256(OMM.encode()).hexdigest()}
    filtered = set_up(tiny(constellation={"kind": "file", "path": path, "numbers": [7]}))
    assert filtered.network.fleet.satellites == ("7",)


def test_every_form_of_terminal_is_set_up(tmp_path):
    (tmp_path / "sites.csv").write_text("name,lat,lon,environment\nA,1,2,urban\nB,3,4,\n")
    (tmp_path / "walk.csv").write_text("lat,lon\n5,6\n5.1,6\n")
    terminals = [
        CAR | {"altitude_m": 500, "height_m": 2},
        {"path": tmp_path / "sites.csv", "environment": "rural"},
        {"track": tmp_path / "walk.csv", "speed_m_s": 1},
        {"name": "jet", "waypoints": [[0, 0, 9000], [0, 1, 9000]], "waypoint_times_s": [0, 600]},
        {"name": "drop", "count": 2, "region": {"latitude_deg": [10, 11]}},
    ]
    terminals = set_up(tiny(terminal=terminals)).terminals
    assert [m.name for m in terminals] == [
        "car",
        "A",
        "B",
        "walk",
        "jet",
        "drop-0",
        "drop-1",
    ]
    assert [m.environment for m in terminals[:3]] == ["suburban", "urban", "rural"]
    assert place(terminals[0]) == pytest.approx([48.1, 11.6, 502])
    assert place(terminals[2]) == pytest.approx([3, 4, 1.5])
    assert place(terminals[3]) == pytest.approx([5, 6, 1.5])
    assert place(terminals[4], 600) == pytest.approx([0, 1, 9001.5], abs=1e-6)
    assert 10 < place(terminals[6])[0] < 11


def test_a_preset_brings_its_antenna_mount_and_uplink():
    settings = {"channel.frequencies_hz": 20e9, "terminal.radio": "vsat"}
    radio = {"preset": "set1_leo600_ka", "eirp_density_dbw_mhz": 7}
    setup = set_up(tiny(settings | {"constellation.radio": radio}))
    terminal, payload = setup.terminals[0], setup.network.payloads[0]
    assert isinstance(terminal.end.antenna, Dish)
    assert (terminal.end.pointing.mode, payload.end.pointing.mode) == ("track", "terminal")
    assert (payload.radio.eirp_density_dbw_mhz, payload.radio.bandwidth_hz) == (7, 400e6)
    assert setup.uplink_frequencies_hz == (30e9,)


@pytest.mark.parametrize(
    ("antenna", "ports"),
    [
        ("isotropic_lhcp", 1),
        ("isotropic_v", 1),
        ("isotropic_dual", 2),
        ("dipole", 1),
        ({"kind": "patch", "polarization": "dual_linear"}, 2),
        ("tr38901", 1),
        ({"kind": "dish", "diameter_m": 1}, 1),
        ({"kind": "linear_array", "count": 4, "element": "isotropic_dual"}, 8),
        ({"kind": "planar_array", "count_x": 2, "count_y": 3, "spacing_m": 0.1}, 6),
        ({"kind": "planar_array", "count_x": 2, "count_y": 3, "steering": "track"}, 1),
        ({"kind": "linear_array", "count": 4, "steering": {"theta_deg": 30}}, 1),
    ],
)
def test_every_antenna_fits_both_ends(antenna, ports):
    setup = set_up(tiny({"terminal.antenna": antenna, "constellation.antenna": antenna}))
    assert setup.terminals[0].end.antenna.ports == ports
    assert setup.network.payloads[0].end.antenna.ports == ports


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel.frequencies_hz": 1.6e9}, "extrapolated to 1.6 GHz"),
        ({"terminal.radio": "vsat"}, "meant for 20 GHz"),
        ({"terminal": {"waypoints": [[0, 0], [0, 0.01]], "speed_m_s": 10}}, "ends at t = 111 s"),
    ],
)
def test_what_the_user_should_know_is_warned_of_and_noted(settings, message):
    with pytest.warns(SimsatWarning, match=message):
        assert any(message in note for note in set_up(tiny(settings)).notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"terminal": [CAR, CAR]}, "two are called 'car'"),
        ({"constellation": [SHELL, SHELL]}, "two are called 'leo'"),
        ({"constellation.phasing": 12}, r"constellation\['leo'\]: phasing 12"),
        ({"terminal.environment": "urbn"}, r"terminal\['car'\].*Did you mean 'urban'"),
        ({"terminal.radio": "vsta"}, "Did you mean 'vsat'"),
        ({"terminal": {"track": "absent.gpx"}}, "absent.gpx"),
        ({"terminal": {"track": "absent.gpx", "track_time": "utc"}}, "needs a date"),
        ({"constellation.beams": {}}, "no main lobe"),
    ],
)
def test_what_cannot_be_built_names_its_entry(settings, message):
    with pytest.raises(InputError, match=message):
        set_up(tiny(settings))


@pytest.mark.parametrize("name", descriptions())
def test_a_bundled_scenario_is_copied_with_all_that_it_needs(tmp_path, name):
    copy = copy_bundled(name, tmp_path)[0]
    assert copy.read_text("utf-8") == locate(name).read_text("utf-8")
    inputs = set_up(Scenario.from_file(copy)).inputs
    assert set(inputs) == {str(path) for path in tmp_path.iterdir() if path != copy}


def test_a_copy_never_overwrites_a_changed_file(tmp_path):
    (tmp_path / "drive.toml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        copy_bundled("drive", tmp_path)
    assert (tmp_path / "drive.toml").read_text() == "mine"
