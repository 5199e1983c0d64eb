"""The provisioner's knowledge of its agents: who came, who plays which part, and who has gone."""

import signal
from collections.abc import Sequence
from dataclasses import dataclass, field

from deploy.compose.listing import Row
from deploy.compose.messages import PATIENCE_S, Here, Identity, Order, Orders, Start
from deploy.launch.jobs import BUS, Part
from deploy.launch.launcher import Exit, Return

# Compose stops the others well within this time of a container's death.
_JUST_NOW_S = 30.0


@dataclass(eq=False)
class AgentState:
    identity: Identity
    role: str
    address: str
    route: bytes
    heard_at: float
    part: Part | None = None
    connected: bool = True
    stopping: bool = False
    obeyed: int = 0
    unobeyed: list[Order] = field(default_factory=list)
    # It has a job whose end has not been reported.
    working: bool = False

    def is_present(self, now: float) -> bool:
        return self.connected and now - self.heard_at < PATIENCE_S


class Registry:
    def __init__(self, run: int, now: float) -> None:
        self._run = run
        self.agents: dict[bytes, AgentState] = {}
        self.assigned: dict[Part, AgentState] = {}
        self.newcomer_at = now
        self.news: list[Exit | Return] = []

    def hear(self, here: Here, role: str, address: str, route: bytes, now: float) -> AgentState | None:
        """`role` is the name on the sender's key. Returns the agent, if the news is of this run."""
        identity = here.identity
        if (agent := self.agents.get(identity.secret)) is None:
            agent, self.newcomer_at = AgentState(identity, role, "", route, now), now
        if agent.role != role or identity.starts < agent.identity.starts:
            return None
        if identity.starts > agent.identity.starts:
            self._restarted(agent, identity)
        if address != agent.address:
            self._register(agent, address)
        agent.route, agent.heard_at, agent.connected, agent.stopping = route, now, True, here.stopping
        if here.run != self._run or not 0 <= here.obeyed - agent.obeyed <= len(agent.unobeyed):
            return None
        del agent.unobeyed[: here.obeyed - agent.obeyed]
        agent.obeyed = here.obeyed
        if here.exit_code is not None and not any(isinstance(order, Start) for order in agent.unobeyed):
            self._job_ended(agent, here.exit_code)
        return agent

    def present(self, role: str, now: float) -> list[AgentState]:
        return [agent for agent in self.agents.values() if agent.role == role and agent.is_present(now)]

    def assign(self, parts: Sequence[Part], now: float) -> bool:
        """Give each part a container, for good. False, with nothing given, while there are too few."""
        free = {role: self.present(role, now) for role in {part.role for part in parts}}
        if any(len(agents) < sum(part.role == role for part in parts) for role, agents in free.items()):
            return False
        for part in parts:
            self.assigned[part] = agent = free[part.role].pop(0)
            agent.part = part
        return True

    def order(self, agent: AgentState, order: Order) -> None:
        agent.unobeyed.append(order)
        if isinstance(order, Start):
            agent.working = True
            self.news = [each for each in self.news if each.part != agent.part]

    def orders_for(self, agent: AgentState) -> Orders:
        return Orders(self._run, agent.obeyed, agent.unobeyed, bool(self.assigned) and agent.part is None)

    def rows(self, now: float) -> list[Row]:
        """The parts in the run's order, and then the containers that have no job."""
        idle = [agent for agent in self.agents.values() if agent.part is None and agent.is_present(now)]
        return [
            Row(str(each.part or "none"), each.identity.host, each.address if each.is_present(now) else None)
            for each in (*self.assigned.values(), *idle)
        ]

    def write_off_the_lost(self, now: float) -> None:
        for agent in self.assigned.values():
            if not agent.is_present(now):
                self._job_ended(agent, -signal.SIGKILL)

    def just_died(self, now: float) -> list[Part]:
        return [
            part
            for part, agent in self.assigned.items()
            if not agent.connected and now - agent.heard_at < _JUST_NOW_S
        ]

    def _restarted(self, agent: AgentState, identity: Identity) -> None:
        self._job_ended(agent, -signal.SIGKILL)
        agent.identity, agent.obeyed, agent.unobeyed = identity, 0, []
        # The bus's state is gone with its container's memory, and so is the run.
        if agent.part and agent.part != BUS:
            self.news.append(Return(agent.part))

    def _register(self, newcomer: AgentState, address: str) -> None:
        # All sensors knock with the same key. One agent an address keeps any of them from taking two jobs.
        self.agents = {
            secret: agent for secret, agent in self.agents.items() if agent.part or agent.address != address
        }
        self.agents[newcomer.identity.secret], newcomer.address = newcomer, address

    def _job_ended(self, agent: AgentState, code: int) -> None:
        if agent.part and agent.working:
            agent.working = False
            self.news.append(Exit(agent.part, code))
