"""Laws of random times, and the other forms in which a law may be given."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from gpusim.distributions.discrete import Deterministic, Empirical
from gpusim.distributions.heavy import LogNormal, Lomax, Pareto, Weibull
from gpusim.distributions.law import Law
from gpusim.distributions.light import Erlang, Exponential, Gamma, HyperExponential, Uniform
from gpusim.errors import ModelError, unknown
from gpusim.parameters import Converted

_GREATEST_MEAN = 1e30

LAWS: dict[str, type[Law]] = {
    law.__name__.lower(): law
    for law in (
        Exponential,
        Gamma,
        Erlang,
        LogNormal,
        Deterministic,
        Uniform,
        Weibull,
        Pareto,
        Lomax,
        HyperExponential,
        Empirical,
    )
}


def as_law(value: Any) -> Law:
    """A law from a law, from a job file's table, or from a frozen `scipy.stats` distribution."""
    law = _converted(value)
    # A mean of 0 or of infinity is for the model to judge.
    if 0 < law.mean < 1 / _GREATEST_MEAN or _GREATEST_MEAN < law.mean < math.inf:
        raise ModelError(
            f"{law!r} has the mean {law.mean:.3g}. A mean must be from {1 / _GREATEST_MEAN:.0e} to "
            f"{_GREATEST_MEAN:.0e}, or its powers would overflow. Choose another unit."
        )
    return law


def _converted(value: Any) -> Law:
    if isinstance(value, Law):
        return value
    if isinstance(value, Mapping):
        keywords = {str(key): item for key, item in value.items()}
        if "dist" not in keywords:
            raise ModelError(
                f"A distribution needs the key dist, which is one of: {', '.join(LAWS)}."
            )
        name = str(keywords.pop("dist"))
        if name.lower() not in LAWS:
            raise unknown("dist", name, LAWS)
        return LAWS[name.lower()](**keywords)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _from_scipy(value)
    raise ValueError("must be a distribution, such as Exponential(mean=2)")


def _from_scipy(frozen: Any) -> Law:
    family = frozen.dist.name
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    shape, shift, scale = given[names[0]], given["loc"], given["scale"]
    unshifted = {
        "expon": lambda: Exponential(mean=scale),
        "gamma": lambda: Gamma(shape=shape, mean=shape * scale),
        "erlang": lambda: Erlang(shape=shape, mean=shape * scale),
        "lognorm": lambda: LogNormal(mean=frozen.mean(), sd=frozen.std()),
        "weibull_min": lambda: Weibull(shape=shape, scale=scale),
        "pareto": lambda: Pareto(shape=shape, scale=scale),
        "lomax": lambda: Lomax(shape=shape, scale=scale),
    }
    if family == "uniform":
        return Uniform(low=shift, high=shift + scale)
    if family not in unshifted:
        raise ModelError(
            f"scipy.stats.{family} is not supported. Use one of uniform, {', '.join(unshifted)}, "
            "or give a large sample of it to Empirical."
        )
    if shift != 0:
        raise ModelError(
            f"scipy.stats.{family} has loc={shift}, but shifted distributions are not supported. "
            "Use loc=0 (floc=0 when fitting), or give a large sample of it to Empirical."
        )
    return unshifted[family]()


AnyLaw = Annotated[Converted[Law], PlainValidator(as_law)]
