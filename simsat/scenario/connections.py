"""The connections of a scenario's terminals."""

from typing import NamedTuple

from simsat.errors import InputError, suggestion
from simsat.link.network import Connection
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import TerminalSection


class ConnectionPlan(NamedTuple):
    """`section` has the connection's equipment, and `carriers_hz` are those that it may use."""

    connection: Connection
    section: TerminalSection
    carriers_hz: tuple[float, ...]


def plan_connections(scenario: Scenario, terminal: TerminalSection) -> list[ConnectionPlan]:
    labels, plans = [each.label for each in scenario.constellation], []
    for number, (own, section) in enumerate(terminal.per_connection()):
        chosen, carriers_hz = None, scenario.channel.frequencies_hz
        if own.constellation is not None:
            for name in set(own.constellation) - set(labels):
                raise InputError(
                    f"connections[{number}]: there is no constellation {name!r}."
                    f"{suggestion(name, labels)} The scenario has {', '.join(labels)}."
                )
            chosen = frozenset(map(labels.index, own.constellation))
            sent_hz = (
                f for k in sorted(chosen) for f in scenario.constellation[k].carriers_in(scenario)
            )
            carriers_hz = tuple(dict.fromkeys(sent_hz))
        connection = Connection(number, chosen, own.policy, terminal.multi_link == "aggregate")
        plans.append(ConnectionPlan(connection, section, carriers_hz))
    return plans


def most_connections(scenario: Scenario) -> int:
    return max((len(each.per_connection()) for each in scenario.terminal), default=1)


def with_one_connection(scenario: Scenario, number: int) -> Scenario:
    """Each terminal with only that connection, or with its last if it has fewer."""
    terminals = tuple(
        each.model_copy(update={"connections": (each.per_connection()[: number + 1][-1][0],)})
        for each in scenario.terminal
    )
    return scenario.model_copy(update={"terminal": terminals})


def policies_in_use(scenario: Scenario) -> list[str]:
    """The names of the policies that its terminals' connections follow."""
    named = [own.policy for each in scenario.terminal for own, _ in each.per_connection()]
    return [*dict.fromkeys(name or scenario.handover.policy for name in named or [None])]
