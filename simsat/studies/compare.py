"""One scenario under several settings, side by side."""

import copy
import itertools
import json
import math
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtrit

from simsat.analysis.statistics.run_statistics import statistics
from simsat.analysis.statistics.tallies import INTERVAL_SUFFIX
from simsat.engine.execution.planning import estimate, require_room
from simsat.engine.runner import Progress, run
from simsat.errors import InputError, SimsatWarning, suggestion, warn
from simsat.handover.policies import Policy
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.scenario import Scenario, as_scenario
from simsat.scenario.setup import set_up
from simsat.studies.study_output import empty_folder, require_whole, write_frame

_MOST_SETTINGS = 10_000
_MOST_SEEDS = 10_000
_STEPS_EACH = 100
_POLICY_KEY, _FLEET_KEY = "handover.policy", "constellation"
# In a day, a place turns once under all the orbital planes.
_LATEST_START_S = 86_400
_DECIDED_BY_ORBITS = (
    *("usable_share", "availability", "gaps", "longest_gap_s"),
    *("mean_throughput_bit_s", "handovers_per_minute"),
)


@dataclass(frozen=True)
class _PolicyObject:
    """A policy that is given as an object."""

    label: str
    policy: Policy

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True)
class _Fleet:
    """A list of constellations: names of the scenario's own, and tables of new ones."""

    entries: tuple[str | dict[str, Any], ...]
    label: str

    def __str__(self) -> str:
        return self.label


def compare(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Iterable[Any]],
    out: str | Path | None = None,
    workers: int = 1,
    progress: Progress | None = None,
    seeds: int = 1,
    random_start: bool = False,
    per_seed: bool = False,
) -> pl.DataFrame:
    """Run a scenario with each combination of some settings, and tabulate the statistics.

    All settings share the seed, and so the random channel.

    Args:
        scenario: A `Scenario`, the path of a TOML file, or the name of a bundled scenario.
        vary: The values of each key, such as {"handover.policy": ["sticky", "a3"]}. A policy may
            also be a `Policy` object. The key "constellation" takes lists of the scenario's
            constellations by name, or of tables: [["leo"], ["leo", "geo"]].
        out: A new folder for compare.csv and, with several seeds, compare_seeds.csv, which has a
            row for each run.
        workers: The number of processes that share each run's terminals.
        progress: Called with the work done and its total.
        seeds: The number of seeds for each setting, counted from the scenario's. Above 1, each
            figure is a mean, and its column `*_ci95` holds half the width of its 95 % confidence
            interval.
        random_start: Begin each seed's runs later, by a random time of up to a day, so that the
            intervals cover the satellites' positions too.
        per_seed: Return a row for each run, with its `seed`, and not the means.

    Returns:
        A row for each combination: the varied keys, then the columns of `Statistics.overall`.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 10})
        >>> table = simsat.compare(scenario, {"handover.policy": ["sticky", "nearest"]})
        >>> table.select("handover.policy", "availability").rows()
        [('sticky', 1.0), ('nearest', 1.0)]
    """
    require_whole("workers", workers, 1)
    require_whole("seeds", seeds, 1, _MOST_SEEDS)
    base, settings, warned = as_scenario(scenario), _combinations(vary), set[str]()
    if seeds > 1 and "simulation.seed" in vary:
        raise InputError("Both seeds and simulation.seed vary the seed. Use one of them.")
    disk = Path(tempfile.gettempdir() if out is None else out).absolute()
    scenarios, starts = [], []
    for setting in settings:
        with _under(setting, warned):
            scenarios.append(_lean(_changed(base, setting)))
            if random_start and any(each.track_time == "utc" for each in scenarios[-1].terminal):
                raise InputError(
                    'random_start cannot move a track that has track_time = "utc". '
                    'Set it to "relative", so that the trip begins with the run.'
                )
            starts.append(_checked_start(scenarios[-1], _policy(setting), disk))
    folder = None if out is None else empty_folder(out)
    # Element files give their own start, which must not differ for the same satellites to pass.
    start = max(filter(None, starts), default=None)
    rows, drawn, count = [], [], len(settings) * seeds
    for k in range(count):
        setting, each = settings[k // seeds], scenarios[k // seeds]

        def advance(done: int, total: int, k: int = k) -> None:
            if progress:
                progress(_STEPS_EACH * k + _STEPS_EACH * done // total, _STEPS_EACH * count)

        seed = each.simulation.seed + k % seeds
        delay_s = _start_delay_s(seed) if random_start else 0.0
        drawn.append({"seed": seed} | ({"start_delay_s": delay_s} if random_start else {}))
        date = each.simulation.start or start
        dated = each.with_settings(
            {
                "simulation.start": date and date + timedelta(seconds=delay_s),
                "simulation.orbit_lead_s": each.simulation.orbit_lead_s + delay_s,
                "simulation.seed": seed,
            }
        )
        with _under(setting, warned), tempfile.TemporaryDirectory(dir=disk) as scratch:
            policy = _policy(setting)
            done = run(dated, scratch, workers=workers, policy=policy, progress=advance)
            rows.append(statistics(done).overall)
    keys = pl.DataFrame({key: _column([each[key] for each in settings]) for key in settings[0]})
    runs = pl.concat(rows)
    frame = keys.hstack(runs if seeds == 1 else _means_and_intervals(runs, seeds))
    each_run = keys[np.arange(count) // seeds].hstack(pl.DataFrame(drawn)).hstack(runs)
    if folder:
        write_frame(frame, folder / "compare.csv")
    if folder and (seeds > 1 or random_start or per_seed):
        write_frame(each_run, folder / "compare_seeds.csv")
    if seeds > 1 and not random_start:
        _warn_of_fixed_orbits(frame, scenarios)
    return each_run if per_seed else frame


def _start_delay_s(seed: int) -> float:
    return float(np.random.default_rng([seed, _LATEST_START_S]).integers(_LATEST_START_S))


def _warn_of_fixed_orbits(frame: pl.DataFrame, scenarios: list[Scenario]) -> None:
    """Warn of intervals that are empty only because every seed has the same satellites overhead."""
    moving = frame.filter([any(c.kind != "geo" for c in each.constellation) for each in scenarios])
    unmoved = [
        name
        for name in _DECIDED_BY_ORBITS
        if (moving[name + INTERVAL_SUFFIX] <= 1e-9 * moving[name]).any()
    ]
    if unmoved:
        warn(
            f"The seeds did not move {', '.join(unmoved)}. All seeds have the same orbits, so an "
            "interval of 0 holds only for a run that begins at this very time. To cover other "
            "times, give random_start=True (--random-start)."
        )


def _changed(base: Scenario, setting: dict[str, Any]) -> Scenario:
    """`base` under a setting. A constellation that is chosen by name keeps its carriers."""
    keys = {k: v for k, v in setting.items() if not isinstance(v, _PolicyObject | _Fleet)}
    if (fleet := setting.get(_FLEET_KEY)) is None:
        return base.with_settings(keys)
    labels = [each.label for each in base.constellation]
    names = [each for each in fleet.entries if isinstance(each, str)]
    if unknown := [name for name in names if name not in labels]:
        hint = suggestion(unknown[0], labels) or f" It has {', '.join(labels)}."
        raise InputError(f"The scenario has no constellation {unknown[0]!r}.{hint}")
    tables, places = base.to_dict()[_FLEET_KEY] if names else [], []
    for each in fleet.entries:
        places.append(labels.index(each) if isinstance(each, str) else len(tables))
        tables += [] if isinstance(each, str) else [copy.deepcopy(each)]
    every = base.with_settings({_FLEET_KEY: tables} | keys)
    chosen, tables = [], every.to_dict()[_FLEET_KEY]
    for k in places:
        own_hz = every.constellation[k].carriers_in(every)
        chosen.append(tables[k] | {"frequencies_hz": own_hz})
    gone = set(labels) - {every.constellation[k].label for k in places}
    terminals = [_without(each, gone) for each in every.to_dict()["terminal"]]
    return every.with_settings({_FLEET_KEY: chosen, "terminal": terminals})


def _without(terminal: dict[str, Any], gone: set[str]) -> dict[str, Any]:
    """A terminal's table, without its connections to constellations that are left out."""
    if isinstance(terminal["connections"], int):
        return terminal
    kept = []
    for each in terminal["connections"]:
        if "constellation" not in each:
            kept.append(each)
        elif names := [name for name in each["constellation"] if name not in gone]:
            kept.append(each | {"constellation": names})
    # With none left, the setup names the constellation that is missing.
    return terminal | {"connections": kept or terminal["connections"]}


def _fleet(value: Any) -> _Fleet:
    """One name or table stands for a list of one."""
    entries = tuple(
        each.model_dump(mode="json", exclude_none=True)
        if isinstance(each, ConstellationSection)
        else each
        for each in (value if isinstance(value, list | tuple) else [value])
    )
    if not entries or not all(isinstance(each, str | dict) for each in entries):
        raise InputError(
            f"{value!r} is no list of constellations. Give names or tables, as in "
            '{"constellation": [["leo"], ["leo", "geo"]]}.'
        )
    labels = (e if isinstance(e, str) else e.get("name") or _text(e) for e in entries)
    return _Fleet(entries, " + ".join(map(str, labels)))


def _means_and_intervals(runs: pl.DataFrame, seeds: int) -> pl.DataFrame:
    """A row for each `seeds` rows, by Student's t. A run that lacks a figure is left out of it."""
    quantiles = pl.Series([np.nan, np.nan, *stdtrit(np.arange(1, seeds), 0.975)], nan_to_null=True)
    figures = [pl.len().cast(pl.Int64).alias("seeds")]
    for name in runs.columns:
        values = pl.col(name).cast(pl.Float64)
        count = values.count()
        half_width = count.replace_strict(range(seeds + 1), quantiles) * values.std() / count.sqrt()
        figures += [values.mean(), half_width.fill_nan(None).alias(name + INTERVAL_SUFFIX)]
    setting = (pl.int_range(pl.len()) // seeds).alias("setting")
    return runs.group_by(setting, maintain_order=True).agg(figures).drop("setting")


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    example = 'as in {"handover.policy": ["sticky", "a3"]}'
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(f"There is nothing to vary. Give keys and their values, {example}.")
    choices = {}
    for key, values in vary.items():
        if not isinstance(key, str) or not ("." in key or key == _FLEET_KEY):
            raise InputError(f"{key!r} cannot be varied: name its section too, {example}.")
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        choices[key] = [_plain(value) for value in values] if listed else []
        if key == _POLICY_KEY:
            choices[key] = _with_labels(choices[key])
        if key == _FLEET_KEY:
            choices[key] = list(map(_fleet, choices[key]))
        if not choices[key]:
            raise InputError(f"{key} needs a list of one or more values, {example}.")
    if (count := math.prod(map(len, choices.values()))) > _MOST_SETTINGS:
        raise InputError(f"{count:,} settings are more than {_MOST_SETTINGS:,}. Vary less at once.")
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


def _with_labels(policies: list[Any]) -> list[Any]:
    """An object is named by its class, with a number from the second of a class on."""
    labelled, counts = [], Counter[str]()
    for each in policies:
        counts[name := type(each).__name__] += 1
        label = name if counts[name] == 1 else f"{name} {counts[name]}"
        labelled.append(_PolicyObject(label, each) if isinstance(each, Policy) else each)
    return labelled


def _policy(setting: dict[str, Any]) -> Policy | None:
    return own.policy if isinstance(own := setting.get(_POLICY_KEY), _PolicyObject) else None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _lean(scenario: Scenario) -> Scenario:
    """The scenario with only the output that statistics read. It gains no `links`."""
    sampled = {"links", "paths"} & set(scenario.output.tables)
    tables = ["handovers", "passes", "service_spans", *(["links"] if sampled else [])]
    return scenario.with_settings({"output": {"tables": tables}, "channel.links": "serving"})


def _checked_start(scenario: Scenario, policy: Policy | None, disk: Path) -> datetime | None:
    """Read its files and see that it fits, then let go of it, so that memory stays flat."""
    setup = set_up(scenario, policy)
    require_room(setup, estimate(setup), disk)
    given, simulation = scenario.simulation, setup.scenario.simulation
    # From before any wait for a pass, since each run waits for its own.
    return simulation.start and simulation.start - timedelta(
        seconds=simulation.orbit_lead_s - given.orbit_lead_s
    )


@contextmanager
def _under(setting: dict[str, Any], warned: set[str]) -> Iterator[None]:
    """Name the setting in an error, and pass on only the warnings that are not in `warned`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SimsatWarning)
            yield
    except InputError as error:
        named = ", ".join(f"{key}={_text(value)}" for key, value in setting.items())
        raise InputError(f"With {named}: {error}") from error
    for each in caught:
        if str(each.message) not in warned:
            warned.add(str(each.message))
            warnings.warn(each.message, stacklevel=4)


def _column(values: list[Any]) -> pl.Series:
    """Numbers stay numbers and flags flags. All else, and any mixture, becomes text."""
    flags = [isinstance(value, bool) for value in values]
    if all(flags) or (not any(flags) and all(isinstance(value, Real) for value in values)):
        return pl.Series(values, strict=False)
    return pl.Series([_text(value) for value in values])


def _text(value: Any) -> str:
    """A value as text, much as it is written in TOML."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_text(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    if isinstance(value, float) and float(short := f"{value:g}") == value:
        return short
    return json.dumps(value) if isinstance(value, bool) else str(value)
