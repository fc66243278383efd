"""What the page shows, as JSON. The score is never in it."""

from typing import Any

from restwave_edge.agent import Agent
from restwave_edge.page import wording
from restwave_edge.recorder import Activity
from restwave_edge.session import Outcome
from restwave_shared.sites import map_position


def view_of(agent: Agent) -> dict[str, Any]:
    activity, pairing = agent.recorder.activity, agent.state.pairings.current()
    return {
        "paired": pairing is not None,
        "server": agent.config.server,
        "connected": agent.live().connected,
        "unattended": agent.config.unattended,
        "shares_raw": pairing is not None and pairing.settings.upload_raw,
        "phase": activity.phase,
        "problem": activity.problem,
        "headset": activity.headset,
        "simulated": activity.simulated,
        "sensors": _sensors(activity),
        "advice": wording.advice_for(activity.faults or {}),
        "recorded_s": activity.recorded_s,
        "length_s": activity.length_s,
        "outcome": _outcome(agent, activity.outcome) if activity.outcome else None,
    }


def _sensors(activity: Activity) -> list[dict[str, Any]]:
    if activity.faults is None:
        return []
    return [
        {
            "site": site,
            "at": [round(value, 3) for value in map_position(site)],
            "trouble": wording.trouble_of(activity.faults[site]) if site in activity.faults else None,
        }
        for site in activity.sites
    ]


def _outcome(agent: Agent, outcome: Outcome) -> dict[str, Any]:
    deliveries = {session.id: session.delivery for session in agent.state.outbox.sessions(limit=2)}
    return {
        "ending": outcome.ending,
        "delivery": deliveries.get(str(outcome.session_id), "waiting"),
        "remark": wording.remark_on(outcome),
        "reading": wording.reading_of(agent.shown_indication()),
    }
