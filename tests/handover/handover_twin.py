"""The handover procedure as the manual tells it: one instant after another, with no blocks.

It shares the orbits, the search for passes and the channel with the engine, and nothing else. It
computes the whole channel anew for every beam. It knows no measurement error, and no search by a
narrow beam.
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
                "direction": links.geometry.direction,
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
        self.mount = self.world.view.equipment.end.pointing
        self.is_blind = bool(self.mount.slew_deg_s or self.mount.repointing_s)
        self.avoided, self.recovery, self.left, self.left_s = set(), None, None, 0.0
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

    def gets_command(self, sky):
        is_in_time = self.rules.failure_sinr_db is None or self.failure_s is None
        return is_in_time and self.gets_down(sky[self.serving])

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
        if rules.policy in ("sticky", "longest_visible") or candidate in self.avoided:
            return False
        if not (self.is_blind or self.in_sync(other)):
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
        cells = [p for p in sky if self.nearer(sky, p) is None]
        cells.sort(key=lambda p: -self.score(sky[p]))
        if self.is_blind and self.serving is not None:
            return sorted(cells, key=lambda p: p in self.avoided)
        return [p for p in cells if self.in_sync(sky[p])]

    def interruption_s(self, target):
        if not self.rules.has_preset or "interruption_s" in self.rules.model_fields_set:
            return self.rules.interruption_s
        round_trip_s = 2 * self.world.at(self.now_s)[target].range_km / 299_792.458
        return 0.052 + round_trip_s if self.rules.rach_less else 0.072 + 2 * round_trip_s

    def leave(self):
        view, satellite = self.world.view, self.world.passes.satellite[[self.serving]]
        end = view.network.payloads[0].end
        links = view.links_to(end, np.array([self.now_s]), np.array([0]), satellite)
        self.left, self.left_s = (satellite[0], links.geometry.direction[0]), self.now_s

    def turn_s(self, target):
        m = self.world.at(self.now_s)[target]
        if self.left is None or m.satellite == self.left[0]:
            return 0.0
        angle_deg = math.degrees(math.acos(min(m.direction @ self.left[1], 1)))
        return (self.mount.repointing_s or 0) + angle_deg / (self.mount.slew_deg_s or math.inf)

    def serve(self, new, interruption_s=0.0):
        self.serving, self.changed_s = new, self.now_s
        self.ready_s = later(self.now_s, interruption_s)
        self.target = self.execute_s = self.failure_s = self.access_s = None
        self.timers, self.quiet_s, self.entering = {}, 0.0, []
        self.under_way, self.prepared = {}, set()  # of a conditional handover
        self.tried, self.spares, self.executes = set(), set(), False
        self.avoided -= {new}

    def log(self, event, source, target, reason):
        passes, names = self.world.passes, self.world.names
        satellites = (None if p is None else names[passes.satellite[p]] for p in (source, target))
        beams = (
            None if p is None or passes.beam[p] < 0 else passes.beam[p] for p in (source, target)
        )
        self.events.append((self.now_s, event, *satellites, reason, *beams))

    def hand_over(self, target, reason):
        self.log("handover", self.serving, target, reason)
        self.leave()
        spares, turn_s = self.prepared - {target}, self.turn_s(target)
        self.serve(target, self.interruption_s(target) + turn_s)
        self.access_s, self.spares, self.executes = self.ready_s, spares, True
        self.t304_s = later(self.now_s, turn_s + (self.rules.access_timer_s or 0))

    def link_fails(self, sky):
        entering = [p for p in self.entering if p in sky]
        target = next(iter(entering), None) if self.target is None else self.target
        prepared = entering if self.rules.policy in ("d2", "t1", "slotted") else self.prepared
        self.fail(self.serving, target, "radio_link", prepared)

    def fail(self, source, target, reason, prepared):
        self.log("failure", source, target, reason)
        self.avoided |= {self.serving} if self.is_blind else set()
        self.leave()
        self.serve(None)
        best = next(iter(self.ranked(self.world.at(self.now_s))), None)
        recovers = self.rules.access_timer_s is not None and best in prepared
        self.recovery = best if recovers else None
        wait_s = max(0 if recovers else self.rules.reattach_s, self.rules.interruption_s)
        self.retry_s, self.failed = later(self.now_s, wait_s), True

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
            if self.executes and self.now_s <= self.ready_s:
                self.fail(None, self.serving, "target_set", self.spares)
            elif self.failure_s is not None and self.world.passes.beam[self.serving] >= 0:
                self.link_fails(sky)
            elif target is not None:
                self.hand_over(target, "set")
            else:
                self.log("loss", self.serving, None, "set")
                self.leave()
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
            if self.gets_down(sky[self.serving]) and self.gets_up(sky[self.serving]):
                return
            if self.now_s >= self.t304_s:
                self.fail(None, self.serving, "access", self.spares)
            else:
                self.log("interruption", None, self.serving, "access")
                self.access_s = self.ready_s = min(later(self.now_s, self.period_s), self.t304_s)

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
        self.entering = [p for p in sky if p != self.serving and self.condition(sky, p)]
        self.entering.sort(key=lambda p: -self.filtered[p])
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
            self.link_fails(sky)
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
            if self.gets_command(sky):
                self.hand_over(self.target, "policy")
            else:
                self.lose("command", self.target)
        for p in sorted(p for p, due_s in self.under_way.items() if due_s == self.now_s):
            del self.under_way[p]
            if self.gets_command(sky):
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
        best, self.recovery = self.recovery, None
        if best is not None:
            if best in sky and self.gets_down(sky[best]) and self.gets_up(sky[best]):
                self.attach(best, "recovery")
            else:
                self.retry_s = later(self.now_s, self.rules.reattach_s)
        elif ranked:
            cells = self.world.passes.cell
            if all(cells[p] in self.tried for p in ranked):
                self.tried = set()
            best = next(p for p in ranked if cells[p] not in self.tried)
            reason = "rise" if self.world.passes.rise_s[best] == self.now_s else "usable"
            reason = "failure" if self.failed else "start" if self.now_s == 0 else reason
            if self.gets_up(sky[best]):
                self.attach(best, reason)
            else:
                self.tried.add(cells[best])
                self.quiet_s = later(self.now_s, self.rules.retry_s)

    def attach(self, cell, reason):
        self.log("attach", None, cell, reason)
        since_s, turn_s = self.now_s - self.left_s, self.turn_s(cell)
        wait_s = max(turn_s - since_s, 0)
        if self.failed:
            wait_s = max(self.interruption_s(cell) - since_s, 0) + turn_s
        self.serve(cell, round(wait_s, 9))
        self.failed = False


def assert_equals_twin(run):
    columns = "t_s", "event", "source", "target", "reason", "source_beam", "target_beam"
    found, expected = run.handovers.select(columns).collect().rows(), Twin(run.scenario).run()
    assert [event[1:] for event in found] == [event[1:] for event in expected]
    assert [event[0] for event in found] == pytest.approx([e[0] for e in expected], abs=1e-9)
