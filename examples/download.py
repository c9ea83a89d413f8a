"""A download that stalls at each handover: a simpy process of your own, on the run's clock."""

import simsat

SIZE_MB, RATE_MB_S, SLOW_START_S = 4000, 10, 2.0

scenario = simsat.Scenario.from_file("drive", {"handover.interruption_s": 0.1})
simulation = simsat.Simulation(scenario, terminals=[])  # the scenario's policy decides


def download(env):
    left_mb = SIZE_MB
    event = yield simulation.next_event("car")  # it attaches
    while left_mb > 0:
        if event["satellite"] is None:  # no service, until the next attachment
            event = yield simulation.next_event("car")
            continue
        flows_from_s = env.now + event["interruption_s"] + SLOW_START_S
        done = env.timeout(flows_from_s - env.now + left_mb / RATE_MB_S)
        change = simulation.next_event("car")
        yield done | change
        if not change.processed:
            return env.now
        left_mb -= max(env.now - flows_from_s, 0) * RATE_MB_S
        event = change.value
        print(f"{env.now:6.1f} s  {event['event']} to {event['satellite']}, {left_mb:.0f} MB left")
    return env.now


took_s = simulation.env.run(simulation.env.process(download(simulation.env)))
print(
    f"The download took {took_s:.1f} s, and would take {SIZE_MB / RATE_MB_S:.1f} s with no stall."
)
