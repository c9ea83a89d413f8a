"""Reinforcement learning: a Gymnasium environment for handover, and an agent as a policy."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from simsat.rl.agent_policy import FEATURES, AgentPolicy

if TYPE_CHECKING:
    from simsat.rl.handover_env import HandoverEnv

__all__ = ["FEATURES", "AgentPolicy", "HandoverEnv"]

with suppress(ImportError):
    import gymnasium

    gymnasium.register(
        "simsat/Handover-v0", "simsat.rl:HandoverEnv", kwargs={"scenario": "mobility"}
    )


def __getattr__(name: str) -> Any:
    """A trained agent runs without gymnasium, so only the environment needs it."""
    if name != "HandoverEnv":
        raise AttributeError(f"module 'simsat.rl' has no attribute {name!r}")
    try:
        from simsat.rl.handover_env import HandoverEnv
    except ModuleNotFoundError as error:
        if error.name == "gymnasium":
            error.msg = "HandoverEnv needs the `rl` extra: `pip install gymnasium`."
        raise
    return HandoverEnv
