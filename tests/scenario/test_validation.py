import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsat import InputError, Scenario
from simsat.scenario.loading.overrides import parse_setting, parse_value
from simsat.scenario.map_section import MapSection
from tests.scenarios import CAR, tiny

TEXT = """\
# Müller's drive
[simulation]
duration_s = 60
start = 2026-04-27T12:00:00Z

[[constellation]]
kind = "geo"
longitude_deg = 10

[[terminal]]
name = "Zürich"
latitude_deg = 47.4
longitude_deg = 8.5
"""


def read(tmp_path, text, encoding="utf-8", settings=None):
    path = tmp_path / "scenario.toml"
    path.write_bytes(text.encode(encoding))
    return Scenario.from_file(path, settings)


def test_a_minimal_scenario_gets_the_documented_defaults():
    scenario = tiny()
    assert (scenario.simulation.step_s, scenario.simulation.seed) == (1.0, 0)
    assert (scenario.earth.model, scenario.handover.min_elevation_deg) == ("wgs84", 10)
    assert (scenario.terminal[0].environment, scenario.terminal[0].height_m) == ("suburban", 1.5)
    assert (scenario.channel.model, scenario.channel.frequencies_hz) == ("stochastic", (2e9,))


def test_a_scenario_survives_json():
    scenario = tiny(
        {
            "simulation.start": "2026-04-27T12:00:00.123456Z",
            "terminal.antenna": {"kind": "linear_array", "count": 4, "element": "patch"},
            "terminal.antenna.steering": {"theta_deg": 20},
            "constellation.pointing": {"latitude_deg": 1, "longitude_deg": 2},
            "channel.burst": {"samples": 14, "interval_s": 71.4e-6},
        }
    )
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-8-sig"),
        ("", "", "utf-16"),
        ("", "", "cp1252"),
        ("\n", "\r\n", "utf-8"),
        ("[simulation]", "[Simulation]", "utf-8"),
        ("latitude_deg", "Lat", "utf-8"),
        ("longitude_deg = 8.5", "lng = 8.5", "utf-8"),
        ("[[terminal]]", "[terminal]", "utf-8"),
        ("2026-04-27T12:00:00Z", "2026-04-27 14:00:00+02:00", "utf-8"),
        ("2026-04-27T12:00:00Z", "2026-04-27T12:00:00", "utf-8"),
        ("2026-04-27T12:00:00Z", '"27.04.2026 12:00"', "utf-8"),
    ],
)
def test_however_a_file_was_saved(tmp_path, old, new, encoding):
    clean = read(tmp_path, TEXT)
    assert clean.simulation.start == datetime(2026, 4, 27, 12, tzinfo=UTC)
    assert read(tmp_path, TEXT.replace(old, new), encoding) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("47.4", "47,4", r"line 12.*decimals with a point"),
        ('"geo"', "geo", r"line 7.*in quotes"),
        ('"geo"', "“geo”", "straight quotes"),
        ("# Müller's", "Our", r"line 1.*with #"),
        ("duration_s = 60", "", r"simulation.duration_s: it is missing"),
        ("duration_s", "duration", r"simulation: unknown key 'duration'.*'duration_s'"),
        ("[[terminal]]", "[[terminals]]", r"unknown key 'terminals'.*'terminal'"),
        ("47.4", "147.4", r"terminal\['Zürich'\].latitude_deg: .*swapped"),
        ("47.4", "47.4\nlat = 3", "given twice"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"scenario\.toml.*{message}"):
        read(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("channel.frequencies_hz", [20], "looks like GHz. Give it in Hz: 20e9"),
        ("channel.frequencies_hz", [2100], "looks like MHz"),
        ("channel.frequencies_hz", [2e9, 2e9], "twice"),
        ("channel.frequencies_hz", [], "at least 1"),
        ("channel.model", "stochastc", "Did you mean 'stochastic'"),
        ("channel.min_elevation_deg", 5, r"belongs under \[handover\]"),
        ("channel.burst", {"samples": 3, "interval_s": 0.5}, "reaches the next step"),
        ("simulation.step_s", 0, "step_s: 0 should be greater"),
        ("simulation.step_s", True, "cannot be true or false"),
        ("simulation.duration_s", float("nan"), "finite"),
        ("simulation.start", 2026, "no date"),
        ("handover.min_elevation_deg", -5, 'channel.model = "none"'),
        ("constellation.altitude_km", 550_000, "in metres"),
        ("constellation.kind", "geo", "geo needs longitude_deg"),
        ("constellation.eccentricity", 0.1, "does not apply to walker_delta"),
        ("terminal.antenna", "dish", "dish needs diameter_m"),
        ("terminal.antenna", {"kind": "patch", "diameter_m": 1}, "does not apply to patch"),
        ("terminal.track", "a.gpx", "does not apply to a track file"),
        ("link.uplink_frequencies_hz", [2e9, 3e9], "one for each"),
        ("simulation.seed.value", 1, "not a table"),
    ],
)
def test_a_bad_value_is_refused_with_its_cure(key, value, message):
    with pytest.raises(InputError, match=message):
        tiny({key: value})


@given(
    st.sampled_from(
        [
            f"{name}.{key}"
            for name, section in vars(tiny({"gateway": {"lat": 48, "lon": 11}})).items()
            if name != "map"
            for key in type(section[0] if isinstance(section, tuple) else section).model_fields
        ]
        + [f"map.{key}" for key in MapSection.model_fields]
    ),
    st.recursive(
        st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=4,
    ),
)
def test_any_value_is_taken_whole_or_refused(key, value):
    try:
        scenario = tiny({key: value})
    except InputError as error:
        assert key.partition(".")[0] in str(error)
    else:
        assert Scenario.from_dict(scenario.to_dict()) == scenario


def test_a_setting_reaches_all_entries_or_the_one_named():
    scenario = tiny(terminal=[CAR, CAR | {"name": "van"}])
    for key, speeds in (("terminal", [7, 7]), ("terminal.van", [20, 7]), ("terminal.0", [7, 20])):
        changed = scenario.with_settings({f"{key}.speed_m_s": 7})
        assert [each.speed_m_s for each in changed.terminal] == speeds
    with pytest.raises(InputError, match="unknown key 'bus'"):
        scenario.with_settings({"terminal.bus.speed_m_s": 7})


def test_settings_on_the_command_line():
    assert parse_setting("channel.state=los") == ("channel.state", "los")
    assert [parse_value(text) for text in ("los", "2", "[2e9, 3e9]", "false", "a/b.csv")] == [
        "los",
        2,
        [2e9, 3e9],
        False,
        "a/b.csv",
    ]
    with pytest.raises(InputError, match=r"section\.key=value"):
        parse_setting("seed")


def test_paths_are_relative_to_the_scenario_file(tmp_path):
    scenario = read(tmp_path, TEXT + "environment = 'fits\\own.csv'\n")
    assert scenario.terminal[0].environment == str(tmp_path / "fits" / "own.csv")
    changed = scenario.with_settings({"terminal.environment": "other.csv"})
    assert changed.terminal[0].environment == str(tmp_path / "other.csv")
