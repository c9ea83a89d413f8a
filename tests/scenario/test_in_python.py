"""A scenario in a program or a notebook: typed sections, short forms, orbits and the next pass."""

import tomllib
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import InputError, Scenario, sections
from simsat.scenario.section import Section
from simsat.sections import AntennaSection, SimulationSection, TerminalSection
from tests.scenarios import CAR, SHELL, tiny

ONE = {"kind": "elements", "semi_major_axis_km": 6978, "inclination_deg": 70}
TLE = """\
1 90001U 26001A   26117.50000000  .00000000  00000-0  00000-0 0  9990
2 90001  53.0000 100.0000 0001000  90.0000 270.0000 15.05000000    10
"""


def test_every_section_is_public_and_builds_the_scenario_of_its_table():
    every = {each.__name__ for each in Section.__subclasses__()} - {"Scenario"}
    assert set(sections.__all__) == every
    built = Scenario(
        simulation=SimulationSection(duration_s=600),
        constellation=sections.ConstellationSection(**SHELL),
        terminal=[TerminalSection(**CAR, antenna=AntennaSection(kind="patch"))],
    )
    assert built == tiny({"terminal.antenna": "patch"})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SimulationSection(duration_s=-1), "SimulationSection: duration_s: -1 should be"),
        (lambda: SimulationSection(duration=5), "Did you mean 'duration_s'"),
        (lambda: TerminalSection(**CAR, antenna="dish"), "antenna: dish needs diameter_m"),
        (
            lambda: Scenario(simulation=SimulationSection(duration_s=1)),
            "constellation: it is missing",
        ),
    ],
)
def test_a_mistake_in_a_section_is_an_input_error(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_scenario_shows_as_the_file_that_gives_it():
    scenario = Scenario.from_file("drive")
    assert Scenario.from_dict(tomllib.loads(repr(scenario))).to_dict() == scenario.to_dict()
    crowd = tiny(terminal=[CAR | {"name": f"car{k}"} for k in range(500)])
    assert "# and 496 more of [[terminal]]" in repr(crowd) and len(repr(crowd)) < 1000


@pytest.mark.parametrize("tables", [["links", "passes", "handovers", "paths"], ["passes"]])
def test_results_show_in_a_few_short_lines(tables):
    run = simsat.run(tiny({"simulation.duration_s": 20, "output.tables": tables}))
    shown = {
        "car": run,
        "mean_in_view": simsat.statistics(run),
        "ASA": simsat.ParameterTable.paper(),
    }
    shown |= {"leo-": run.cir("car")} if "paths" in tables else {}
    for word, each in shown.items():
        lines = repr(each).splitlines()
        assert word in repr(each) and 2 < len(lines) <= 10 and max(map(len, lines)) < 140


def test_satellite_states_and_the_doppler_rate_are_those_of_a_run():
    run = simsat.run(tiny({"channel.model": "none", "channel.frequencies_hz": [20e9]}))
    links = run.links.collect()
    slope = (pl.col("doppler_hz").shift(-1) - pl.col("doppler_hz").shift(1)).over("satellite") / 2
    error = links.select(pl.col("doppler_rate_hz_s") - slope).to_series().drop_nulls()
    assert error.abs().max() < 1e-4 * links["doppler_rate_hz_s"].abs().max()
    states = run.scenario.satellite_states([0, 599, 599.5, 600, 5e5])
    assert states.columns == ["t_s", "satellite", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
    _, before, middle, after, late = states[:, 2:].to_numpy().reshape(5, 144, 6)
    assert middle[:, 3:] == pytest.approx(after[:, :3] - before[:, :3], abs=1e-3)
    assert np.linalg.norm(late[:, :3], axis=1) == pytest.approx(7_578_137, abs=0.01)
    with pytest.raises(InputError, match="no satellite 'leo-1'"):
        run.scenario.satellite_states(0, "leo-1")


@pytest.mark.parametrize("orbit", ["undated", "dated", "file"])
def test_a_run_starts_at_the_next_pass(orbit, tmp_path):
    lines = [line[:68] for line in TLE.splitlines()]
    sums = [sum(int(c) if c.isdigit() else c == "-" for c in line) % 10 for line in lines]
    (tmp_path / "a.tle").write_text("".join(f"{a}{b}\n" for a, b in zip(lines, sums, strict=True)))
    settings = {"simulation.duration_s": 86_400, "output.tables": ["passes"]}
    settings |= {"terminal.speed_m_s": 0, "channel.model": "none"}
    settings |= {"simulation.start": "2026-04-27T12:00:00Z"} if orbit == "dated" else {}
    given = {"kind": "file", "path": str(tmp_path / "a.tle")} if orbit == "file" else ONE
    plain = simsat.run(scenario := tiny(settings, constellation=given))
    late = simsat.run(scenario.with_settings({"simulation.start_at_pass": True}))
    first, found = (
        plain.passes.filter(~pl.col("cut_by_start")).collect()[0],
        late.passes.collect()[0],
    )
    assert first["rise_s"][0] > 100 and found["rise_s"][0] == 0
    assert found["set_s"][0] == pytest.approx(first["set_s"][0] - first["rise_s"][0], abs=0.002)
    if plain.start:
        waited = late.start - plain.start - timedelta(seconds=first["rise_s"][0])
        assert 0 < waited.total_seconds() < 0.002
    assert simsat.run(late.scenario).passes.collect().equals(late.passes.collect())


def test_a_satellite_that_never_rises_has_no_next_pass():
    scenario = tiny({"simulation.start_at_pass": True}, constellation=ONE | {"inclination_deg": 0})
    with pytest.raises(InputError, match="no satellite rises over car within 10 days"):
        simsat.run(scenario)
