"""The reference pages name all that the code has, and nothing else."""

import importlib
import json
import re

import pytest
import typer

import simsat
from simsat.cli import app
from simsat.orbits.designs import PRESETS
from simsat.results import schema
from simsat.scenario import (
    channel_section,
    constellations,
    equipment,
    gateway_section,
    handover_section,
    link_section,
    map_section,
    settings,
    terminals,
)
from simsat.scenario.section import Section
from tests.docs.manual import FENCED, PAGES, code, listed, public_names, rows, sections

KEYS = {
    "[simulation]": [settings.SimulationSection],
    "[earth]": [settings.EarthSection],
    "[[constellation]]": [constellations.ConstellationSection],
    "[[terminal]]": [terminals.TerminalSection],
    "Connection": [terminals.ConnectionSection],
    "Region": [terminals.RegionSection],
    "Ground": [terminals.GroundSection],
    "Scatterers": [terminals.ScatterersSection, terminals.DistributionSection],
    "[[gateway]]": [gateway_section.GatewaySection],
    "[handover]": [handover_section.HandoverSection],
    "[channel]": [channel_section.ChannelSection],
    "Blockage": [channel_section.BlockageSection],
    "Burst": [channel_section.BurstSection],
    "[link]": [link_section.LinkSection],
    "[map]": [map_section.MapSection],
    "[output]": [settings.OutputSection],
    "Antenna": [equipment.AntennaSection, equipment.SteeringSection],
    "Terminal pointing": [equipment.TerminalPointingSection],
    "Constellation pointing": [equipment.SatellitePointingSection],
    "Beams": [equipment.BeamsSection],
    "Constellation radio": [equipment.SatelliteRadioSection],
    "Terminal radio": [equipment.TerminalRadioSection],
}
EXTRAS = [name for group in schema.EXTRA_COLUMNS.values() for name in group]
COLUMNS = {
    "links": [
        *schema.LINKS,
        *schema.CHANNEL_COLUMNS,
        *schema.UPLINK_COLUMNS,
        *schema.BEAM_COLUMNS,
        *schema.FEEDER_COLUMNS,
        *schema.LOAD_COLUMNS,
        *schema.ZONE_COLUMNS,
        *EXTRAS,
    ],
    "passes": schema.PASSES,
    "handovers": schema.HANDOVERS,
    "paths": schema.PATHS,
    "service_spans": schema.SERVICE_SPANS,
    "beam_switches": schema.BEAM_SWITCHES,
    "terminals": [*schema.TERMINALS, "finished_s"],
    "satellites": schema.SATELLITES,
    "tracks": schema.TRACKS,
}


def test_every_table_of_a_scenario_has_a_heading():
    documented = {model for models in KEYS.values() for model in models}
    assert documented == set(Section.__subclasses__()) - {simsat.Scenario}


@pytest.mark.parametrize("heading", KEYS)
def test_every_scenario_key_is_documented_with_its_default(heading):
    text = sections("scenario.md")[heading]
    fields = {key: field for model in KEYS[heading] for key, field in model.model_fields.items()}
    assert listed(text, "Key", "Keys") == set(fields)
    for row in rows(text, "Key"):
        for key in code(row["first"]) if "Default" in row else ():
            default = fields[key].get_default(call_default_factory=True)
            if fields[key].is_required() or default is None or isinstance(default, Section):
                assert row["Default"] == "", key
            else:
                assert json.loads(row["Default"].strip("`")) == json.loads(json.dumps(default)), key


def test_the_table_of_presets_has_their_orbits():
    table = {
        code(row["first"])[0]: row
        for row in rows(sections("scenario.md")["[[constellation]]"], "Preset")
    }
    assert list(table) == list(PRESETS)
    for name, shell in PRESETS.items():
        figures = [
            float(x) for x in re.findall(r"[\d.]+", " ".join(list(table[name].values())[1:]))
        ]
        assert figures[:4] == [
            shell.altitude_km,
            shell.inclination_deg,
            shell.planes,
            shell.satellites_per_plane,
        ]


@pytest.mark.parametrize("table", COLUMNS)
def test_every_column_is_documented(table):
    assert listed(sections("tables.md")[table], "Column") == set(COLUMNS[table])


def test_every_command_and_option_is_documented():
    table = rows(sections("commands.md")["Command reference"], "Command")
    documented = {code(row["first"])[0].split()[0]: code(row["Options"]) for row in table}
    commands = typer.main.get_command(app).commands
    assert documented == {
        name: [option for each in command.params for option in each.opts if option.startswith("--")]
        for name, command in commands.items()
    }


@pytest.mark.parametrize("name", ["simsat", "simsat.sections", "simsat.rl", "simsat.report.plots"])
def test_the_library_reference_lists_all_that_a_public_module_exports(name):
    documented = [each for each in public_names() if each.rpartition(".")[0] == name]
    exported = importlib.import_module(name).__all__
    assert sorted(documented) == sorted(f"{name}.{each}" for each in exported)


def test_the_manual_and_the_examples_import_only_public_names():
    public = set(public_names())
    for path in [*PAGES, *PAGES[0].parent.glob("examples/*.py")]:
        for module, names in re.findall(
            r"^from (simsat\S*) import (.*)", path.read_text("utf-8"), re.MULTILINE
        ):
            imported = {f"{module}.{name}" for name in names.split(", ")}
            assert imported <= public | {"simsat.report.plots"}, path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target in re.findall(r"\]\((?!http)([^)]+)\)", FENCED.sub("", page.read_text("utf-8"))):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        headings = sections(path) if anchor and path.exists() else {}
        anchors = {
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        }
        broken += [target] * (not path.exists() or (bool(anchor) and anchor not in anchors))
    assert not broken
