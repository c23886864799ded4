"""Lets one long replication in Python share out its work, without knowing who helps."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# As `map`, with the results in order.
Helpers = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_helpers: ContextVar[Helpers] = ContextVar("helpers", default=map)


def spread(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
    """The function must be pure, so that who calls it changes no bit."""
    return (_helpers.get() if len(items) > 1 else map)(function, items)


@contextmanager
def helped_by(helpers: Helpers) -> Iterator[None]:
    token = _helpers.set(helpers)
    try:
        yield
    finally:
        _helpers.reset(token)
