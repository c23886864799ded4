"""Errors and warnings. A message names the value, the cause and the way out."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class GpusimError(Exception):
    """The base of every gpusim error."""


class ModelError(GpusimError, ValueError):
    """A model, distribution, job file, log or setting is not valid."""


class Unstable(ModelError):
    """A line would grow for ever."""


class GpusimWarning(UserWarning):
    """A result needs care, for example because its interval cannot be trusted."""


def unknown(what: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ModelError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def warn(messages: Iterable[str]) -> None:
    """For a public function to call, so that the warnings point to its caller."""
    for message in messages:
        warnings.warn(message, GpusimWarning, stacklevel=3)
