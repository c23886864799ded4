"""The outputs that a queue, a day, a replay and a network share, each described once."""

from dataclasses import replace
from typing import Any

from gpusim.stats.outputs import Output

LINE_OUTPUTS = {
    "utilization": Output("share of servers busy", kind="fraction", view="time average"),
    "wait": Output("time in line", kind="time", view="at arrivals"),
    "p_wait": Output("has to wait", kind="event", view="at arrivals"),
    "service_level": Output("is served within wait_limit", kind="event", view="at arrivals"),
    "sojourn": Output("wait plus service", kind="time", view="at arrivals"),
    "in_system": Output("customers present", kind="count", view="time average"),
    "in_queue": Output("customers in line", kind="count", view="time average"),
    "p_lost": Output("finds no room", kind="event", view="at arrivals"),
    "p_abandon": Output("gives up before service", kind="event", view="at arrivals"),
    "p_served": Output("stays to be served", kind="event", view="at arrivals"),
    "p_counted": Output("counts towards service_level", kind="event", view="at arrivals"),
    "served_wait": Output("time in line of the served", kind="time", view="at arrivals"),
}


def of_one(name: str, **own: Any) -> Output:
    """Where a draw is one customer, or one moment."""
    return replace(LINE_OUTPUTS[name], **own)


def of_many(name: str, **own: Any) -> Output:
    """Where a draw is an average, so that an event becomes a share, and a count any number."""
    kind = LINE_OUTPUTS[name].kind
    return of_one(name, kind={"event": "fraction", "count": "number"}.get(kind, kind), **own)
