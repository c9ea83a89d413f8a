"""The handover procedure as the manual tells it: one instant after another, with no blocks.

It shares the orbits, the search for passes and the channel with the engine, and nothing else. It
computes the whole channel anew for every beam.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from simsat.handover.cells.cell_view import CellView
from simsat.link import levels as budget
from simsat.link.network import NetworkView
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.passes import find_passes
from simsat.scenario.setup import set_up

SIX_HOURS_S = 21600.0


def later(t_s, wait_s):
    return round(t_s + wait_s, 9) if wait_s else t_s


class World:
    """What the scenario's one terminal sees."""

    def __init__(self, scenario, instants_s):
        setup, end_s = set_up(scenario), scenario.simulation.duration_s
        terminal, fleet = setup.terminals[0], setup.network.fleet
        ephemeris = Ephemeris(fleet, 0.0, end_s + SIX_HOURS_S * (scenario.handover.cells != "beam"))
        passes = find_passes(ephemeris, [terminal.track], [terminal.mask])
        self.view, self._seen = NetworkView((terminal,), setup.network, ephemeris), {}
        passes = CellView(self.view, passes, setup.procedure.cells).passes
        self.passes, self.names = passes[passes.rise_s < end_s], fleet.satellites
        edges_s = {*self.passes.rise_s, *self.passes.set_s[self.passes.set_s < end_s]}
        self._look(np.array(sorted({*instants_s, *edges_s})))

    def at(self, t_s):
        """{pass: its measurements}, in the order in which the satellites are listed."""
        if t_s not in self._seen:
            self._look(np.array([t_s]))
        return dict(sorted(self._seen[t_s].items()))

    def _look(self, t_s):
        passes, terminal = self.passes, self.view.equipment
        self._seen |= {t: {} for t in t_s}
        k, p = np.nonzero((passes.rise_s <= t_s[:, None]) & (t_s[:, None] < passes.set_s))
        mask = math.radians(terminal.mask.lowest_deg)
        for rows, payload, links in self.view.links(
            t_s[k], passes.terminal[p], passes.satellite[p], beam=passes.beam[p]
        ):
            carriers_hz = terminal.channel.frequencies_hz
            given = terminal, payload, links, terminal.channel.losses(links)
            levels = budget.Levels.of(*given)
            sinr_db, off_centre = levels.snr_db[0], np.zeros(len(links))
            if layout := payload.end.beams:
                sir_db = levels.beam_sir_db[0]
                sinr_db = -10 * np.log10(10 ** (-sinr_db / 10) + 10 ** (-sir_db / 10))
                uv = np.einsum("rax,rx->ra", links.platform_frame, -links.geometry.direction)[:, :2]
                off_centre = np.linalg.norm(uv - layout.uv[links.beam], axis=1) / layout.spacing_uv
            here, there = links.geometry.terminal.position_m, links.geometry.satellite.position_m
            r, big_r = np.linalg.norm(here, axis=1), np.linalg.norm(there, axis=1)
            columns = {
                "elevation_deg": links.geometry.look.elevation_deg,
                "range_km": links.geometry.range_m / 1e3,
                "rsrp_dbm": levels.rsrp_dbm[0],
                "snr_db": levels.snr_db[0],
                "sinr_db": sinr_db,
                "uplink_db": budget.UplinkLevels.of(*given, carriers_hz).snr_db[0],
                "satellite": links.satellite,
                "off_centre": off_centre * math.sqrt(3),
                "left_s": passes.set_s[p[rows]] - links.t_s,
                "distance_km": np.arccos(np.sum(here * there, axis=1) / r / big_r) * r / 1e3,
                "footprint_km": (np.arccos(r / big_r * math.cos(mask)) - mask) * r / 1e3,
            }
            for t, number, *values in zip(links.t_s, p[rows], *columns.values(), strict=True):
                self._seen[t][number] = SimpleNamespace(**dict(zip(columns, values, strict=True)))


class Twin:
    def __init__(self, scenario):
        self.rules, self.end_s = scenario.handover, scenario.simulation.duration_s
        self.period_s = self.rules.measurement_period_s or scenario.simulation.step_s
        count = math.ceil(self.end_s / self.period_s)
        self.measurements_s = {round(k * self.period_s, 9) for k in range(count)}
        self.world = World(scenario, self.measurements_s)
        self.events, self.filtered = [], {}
        self.now_s, self.retry_s, self.failed = 0.0, None, False
        self.serve(None)

    def score(self, m):
        policy = self.rules.policy
        if policy in ("longest_visible", "t1"):
            return m.left_s if m.left_s < SIX_HOURS_S else SIX_HOURS_S + 90 + m.elevation_deg
        if policy in ("strongest", "a3", "cho_a3"):
            return m.rsrp_dbm
        if policy == "d2":
            return -m.distance_km / m.footprint_km
        if policy == "slotted":
            lasts = m.left_s > self.rules.slot_s - self.into_slot_s()
            return m.elevation_deg if lasts else m.elevation_deg - 180
        return -m.range_km if policy == "nearest" else m.elevation_deg

    def into_slot_s(self):
        return round(self.now_s * 1e9) % round(self.rules.slot_s * 1e9) / 1e9

    def in_sync(self, m, by_db=0):
        snr_db, sinr_db = self.rules.failure_snr_db, self.rules.failure_sinr_db
        return (snr_db is None or m.snr_db >= snr_db) and (
            sinr_db is None or m.sinr_db >= sinr_db + by_db
        )

    def gets_down(self, m):
        return self.rules.failure_sinr_db is None or m.sinr_db >= self.rules.failure_sinr_db

    def gets_up(self, m):
        return self.rules.failure_sinr_db is None or m.uplink_db >= self.rules.failure_uplink_snr_db

    def nearer(self, sky, p):
        """The beam that takes the place of one that scores the same."""
        beams = [q for q in sky if sky[q].satellite == sky[p].satellite]
        q = min(beams, key=lambda q: sky[q].off_centre)
        alike = self.score(sky[q]) == self.score(sky[p])
        return q if alike and sky[q].off_centre < sky[p].off_centre - 1e-3 else None

    def condition(self, sky, candidate):
        rules, own, other = self.rules, sky[self.serving], sky[candidate]
        if self.nearer(sky, self.serving) == candidate:
            return True
        if rules.policy in ("sticky", "longest_visible") or not self.in_sync(other):
            return False
        if self.nearer(sky, candidate) is not None:
            return False
        if rules.policy == "d2":
            return (
                own.distance_km - rules.hysteresis > 0.8 * own.footprint_km
                and other.distance_km + rules.hysteresis < 0.7 * other.footprint_km
            )
        if rules.policy == "t1" and own.left_s > max(rules.lead_s, self.period_s):
            return False
        if rules.policy == "slotted" and self.into_slot_s() >= self.period_s:
            return False
        offset = rules.offset_db if rules.policy in ("a3", "cho_a3") else 0.0
        return self.lead(candidate) - rules.hysteresis > offset

    def lead(self, candidate):
        return self.filtered[candidate] - self.filtered[self.serving]

    def ranked(self, sky):
        usable = [p for p in sky if self.in_sync(sky[p]) and self.nearer(sky, p) is None]
        return sorted(usable, key=lambda p: -self.score(sky[p]))

    def serve(self, new, interruption_s=0.0):
        self.serving, self.changed_s = new, self.now_s
        self.ready_s = later(self.now_s, interruption_s)
        self.target = self.execute_s = self.failure_s = self.access_s = None
        self.timers, self.quiet_s = {}, 0.0
        self.under_way, self.prepared = {}, set()  # of a conditional handover

    def log(self, event, source, target, reason):
        passes, names = self.world.passes, self.world.names
        satellites = (None if p is None else names[passes.satellite[p]] for p in (source, target))
        beams = (
            None if p is None or passes.beam[p] < 0 else passes.beam[p] for p in (source, target)
        )
        self.events.append((self.now_s, event, *satellites, reason, *beams))

    def hand_over(self, target, reason):
        self.log("handover", self.serving, target, reason)
        self.serve(target, self.rules.interruption_s)
        self.access_s = self.ready_s

    def fail(self, source, target, reason):
        self.log("failure", source, target, reason)
        self.serve(None)
        self.retry_s, self.failed = later(self.now_s, self.rules.reattach_s), True

    def lose(self, message, target):
        if not self.prepared:
            self.log("failure", self.serving, target, message)
            self.timers = {}
        self.target = self.execute_s = None
        self.quiet_s = later(self.now_s, self.rules.retry_s)

    def run(self):
        fixed_s = {*self.measurements_s, *self.world.passes.rise_s, *self.world.passes.set_s}
        fixed_s = sorted({*fixed_s, self.end_s}, reverse=True)
        while self.now_s < self.end_s:
            self.step(self.world.at(self.now_s))
            if fixed_s[-1] == self.now_s:
                fixed_s.pop()
            timers_s = [self.retry_s, self.execute_s, self.failure_s, self.access_s]
            timers_s += [*self.timers.values(), *self.under_way.values()]
            self.now_s = min(t for t in [fixed_s[-1], *timers_s] if t is not None)
        return self.events

    def step(self, sky):
        self.handle_sets(sky)
        self.access(sky)
        if self.now_s in self.measurements_s:
            self.measure(sky)
        self.handle_timers(sky)
        self.access(sky)
        if self.serving is None:
            self.try_to_attach(sky)

    def handle_sets(self, sky):
        if self.serving is not None and self.serving not in sky:
            target = self.target if self.target in sky else next(iter(self.ranked(sky)), None)
            if self.now_s <= self.ready_s:
                self.fail(None, self.serving, "target_set")
            elif self.failure_s is not None and self.world.passes.beam[self.serving] >= 0:
                self.fail(self.serving, None, "radio_link")
            elif target is not None:
                self.hand_over(target, "set")
            else:
                self.log("loss", self.serving, None, "set")
                self.serve(None)
        if self.target is not None and self.target not in sky:
            self.log("failure", self.serving, self.target, "target_set")
            self.target = self.execute_s = None
        self.timers = {p: due_s for p, due_s in self.timers.items() if p in sky}
        self.under_way = {p: due_s for p, due_s in self.under_way.items() if p in sky}
        self.prepared &= set(sky)

    def access(self, sky):
        if self.access_s == self.now_s:
            self.access_s = None
            if not (self.gets_down(sky[self.serving]) and self.gets_up(sky[self.serving])):
                self.fail(None, self.serving, "access")

    def listens(self):
        is_ready = self.now_s >= self.ready_s and self.now_s != self.changed_s
        return self.serving is not None and is_ready and self.now_s in self.measurements_s

    def measure(self, sky):
        rules = self.rules
        kept = 1 - 2 ** (-rules.filter_coefficient / 4) if rules.policy[-2:] == "a3" else 0.0
        kept **= self.period_s / 0.2
        for p, m in sky.items():
            new = self.score(m)
            self.filtered[p] = kept * self.filtered.get(p, new) + (1 - kept) * new
        if not self.listens():
            return
        if self.in_sync(sky[self.serving], by_db=2):
            self.failure_s = None
        elif self.failure_s is None and not self.in_sync(sky[self.serving]):
            self.failure_s = later(self.now_s, rules.failure_timer_s)
        if rules.policy == "cho_a3":
            leaving = rules.preparation_offset_db - rules.hysteresis
            self.prepared = {p for p in self.prepared if self.lead(p) >= leaving}
            self.time(sky, self.prepared)
        elif self.target is None and self.now_s >= self.quiet_s:
            self.time(sky, set(sky) - {self.serving})

    def time(self, sky, candidates):
        untimed = self.rules.policy in ("t1", "slotted")
        due_s = later(self.now_s, 0 if untimed else self.rules.time_to_trigger_s)
        met = [p for p in sorted(candidates) if self.condition(sky, p)]
        self.timers = {p: self.timers.get(p, due_s) for p in met}

    def answer_s(self, sky):
        if self.rules.preparation_s is None:
            return self.now_s
        return later(
            self.now_s, self.rules.preparation_s + 2 * sky[self.serving].range_km / 299_792.458
        )

    def handle_timers(self, sky):
        if self.failure_s == self.now_s:
            self.fail(self.serving, None, "radio_link")
        self.take_command(sky)
        if due := [p for p, due_s in self.timers.items() if due_s == self.now_s]:
            target = max(due, key=self.filtered.get)
            if self.rules.policy in ("d2", "t1", "slotted", "cho_a3"):
                self.hand_over(target, "policy")
            elif not self.gets_up(sky[self.serving]):
                self.lose("report", target)
            else:
                self.target, self.execute_s, self.timers = target, self.answer_s(sky), {}
                self.take_command(sky)
        if self.rules.policy == "cho_a3" and self.listens():
            self.prepare(sky)

    def take_command(self, sky):
        if self.execute_s == self.now_s:
            if self.gets_down(sky[self.serving]):
                self.hand_over(self.target, "policy")
            else:
                self.lose("command", self.target)
        for p in sorted(p for p, due_s in self.under_way.items() if due_s == self.now_s):
            del self.under_way[p]
            if self.gets_down(sky[self.serving]):
                self.prepared.add(p)
            else:
                self.lose("command", p)

    def prepare(self, sky):
        """For configurations that arrive between measurements: with a `preparation_s`."""
        rules, known = self.rules, {self.serving, *self.prepared, *self.under_way}
        met = [p for p in sky if p not in known and self.in_sync(sky[p])]
        met = [p for p in met if self.lead(p) - rules.hysteresis > rules.preparation_offset_db]
        for p in sorted(met, key=lambda p: -self.filtered[p])[
            : rules.max_prepared + 1 - len(known)
        ]:
            if self.now_s < self.quiet_s:
                return
            if self.gets_up(sky[self.serving]):
                self.under_way[p] = self.answer_s(sky)
            else:
                self.lose("report", p)

    def try_to_attach(self, sky):
        chance = self.now_s in self.measurements_s or self.now_s in self.world.passes.rise_s
        chance &= self.now_s >= self.quiet_s
        if not (chance if self.retry_s is None else self.now_s == self.retry_s):
            return
        self.retry_s, ranked = None, self.ranked(sky)
        if (best := next((p for p in ranked if self.gets_up(sky[p])), None)) is not None:
            reason = "rise" if self.world.passes.rise_s[best] == self.now_s else "usable"
            reason = "failure" if self.failed else "start" if self.now_s == 0 else reason
            self.log("attach", None, best, reason)
            self.serve(best)
            self.failed = False
        elif ranked:
            self.quiet_s = later(self.now_s, self.rules.retry_s)


def assert_equals_twin(run):
    columns = "t_s", "event", "source", "target", "reason", "source_beam", "target_beam"
    found, expected = run.handovers.select(columns).collect().rows(), Twin(run.scenario).run()
    assert [event[1:] for event in found] == [event[1:] for event in expected]
    assert [event[0] for event in found] == pytest.approx([e[0] for e in expected], abs=1e-9)
