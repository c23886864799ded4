"""Times and rates written with their units, such as "3 min" or "100 per 30 min"."""

import math
import re

from gpusim.errors import ModelError, unknown

_UNITS = {
    ("us", "μs", "microsecond", "microseconds"): 1e-6,
    ("ms", "msec", "millisecond", "milliseconds"): 1e-3,
    ("s", "sec", "secs", "second", "seconds"): 1.0,
    ("min", "mins", "minute", "minutes"): 60.0,
    ("h", "hr", "hrs", "hour", "hours"): 3600.0,
    ("d", "day", "days"): 86400.0,
    ("week", "weeks"): 604800.0,
}
_SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names}

# A number never gives digits back, or a long one that does not match would take minutes.
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
_WORD = r"[^\W\d_]+"
_TIME = re.compile(rf"({_NUMBER})\s*+({_WORD})", re.IGNORECASE)
_RATE = re.compile(
    rf"({_NUMBER})\s*+(?:{_WORD}\s*+)??(?:/|per\b)\s*+({_NUMBER})?\s*+({_WORD})", re.IGNORECASE
)


def seconds_per(unit: str) -> float:
    """The length of a unit such as "min" or "hours", in seconds."""
    name = str(unit).strip().casefold()
    if name == "m":
        raise ModelError("The unit 'm' is ambiguous. Write 'min' for minutes.")
    if name not in _SECONDS:
        raise unknown("unit of time", unit, (names[0] for names in _UNITS))
    return _SECONDS[name]


def parse_time(text: str) -> float:
    """A time such as "3 min" or "1.5 h", in seconds."""
    if match := _TIME.fullmatch(text.strip()):
        return _checked(float(match[1]) * seconds_per(match[2]), text)
    raise _misread(text, "time", '"20 s", "3 min" or "1.5 h"')


def unit_in(text: str) -> str | None:
    """The short name of the unit of a time such as "3 minutes", or of a unit by itself."""
    match = _TIME.fullmatch(text.strip())
    name = (match[2] if match else text).strip().casefold()
    return next((names[0] for names in _UNITS if name in names), None)


def parse_rate(text: str) -> float:
    """A rate such as "120/h" or "100 calls per 30 min", per second."""
    if match := _RATE.fullmatch(text.strip()):
        period = _checked(float(match[2] or 1) * seconds_per(match[3]), text)
        if period == 0:
            raise ModelError(f"The rate {text!r} has a period of zero. Give a positive period.")
        return _checked(float(match[1]) / period, text)
    raise _misread(text, "rate", '"120/h" or "100 per 30 min"')


def _checked(value: float, text: str) -> float:
    if not 0 <= value < math.inf:
        raise ModelError(f"{text!r} must be finite and not negative.")
    return value


def _misread(text: str, expected: str, examples: str) -> ModelError:
    if _RATE.fullmatch(text.strip()):
        cause = "it is a rate"
    elif _TIME.fullmatch(text.strip()):
        cause = "it is a time"
    elif "," in text:
        cause = "a comma is ambiguous, so use a decimal point and no thousands separator"
    else:
        cause = "it needs one number and one unit"
    return ModelError(f"{text!r} is not a {expected}: {cause}. Write it like {examples}.")
