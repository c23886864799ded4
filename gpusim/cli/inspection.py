"""Commands that look at this installation."""

import inspect
import textwrap
from typing import Annotated, Any

import typer

from gpusim.cli import shared
from gpusim.errors import GpusimError

commands = typer.Typer()


def _parameters(kind: Any) -> str:
    fields = kind.model_fields.items()
    return ", ".join(name if field.is_required() else f"[{name}]" for name, field in fields)


def _outputs(kind: Any) -> list[str]:
    examples = [case.model for case in kind._known_answers()]
    usual = dict.fromkeys(name.partition("[")[0] for model in examples for name in model._outputs())
    return [*usual, *["[coalescence_time]"] * any(m._looks_back for m in examples), "[work]"]


@commands.command()
def models() -> None:
    """List the models and laws, with their parameters and outputs."""
    from gpusim.distributions import LAWS
    from gpusim.models import MODELS, UNBIASED, model_class

    for kind in MODELS | UNBIASED:
        model = model_class(kind)
        outputs = _outputs(model) if kind in MODELS else ["value"]
        outputs += ["solution"] * kind.endswith("regression")
        print(f"{kind}: {inspect.cleandoc(model.__doc__ or '').splitlines()[0]}")
        for line in (f"parameters: {_parameters(model)}", f"outputs: {', '.join(outputs)}"):
            print(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    "))
        print()
    print("A parameter in brackets is optional, and such an output is made only on request.\n")
    print("Distributions, as { dist = NAME, ... }, or from a log as { file = ..., column = ... }:")
    for name, law in LAWS.items():
        print(f"  {name}: {_parameters(law)}")


@commands.command()
def check(
    backend: shared.Backend = None,
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Time the GPU beside the CPU instead.")
    ] = False,
) -> None:
    """Test this machine's back end against known answers."""
    from gpusim import backends
    from gpusim.backends.devices import Unusable
    from gpusim.backends.sources import kernel_version
    from gpusim.farm.settings import Settings, given

    chosen = backends.select(Settings(**given(backend=backend)).backend)
    print(f"Back end {chosen.name} ({chosen.device}), kernels {kernel_version()}")
    if backend in (None, "auto") and chosen.name == "cpu":
        try:
            backends.select("cuda")
        except Unusable as error:
            print(f"No GPU can be used: {error.reason}.")
    (_benchmark if benchmark else _verify)(chosen)


def _verify(chosen: Any) -> None:
    from gpusim.estimators import selfcheck

    failures = 0
    for verdict in selfcheck.check(chosen):
        failures += not verdict.passed
        print(
            f"{'ok' if verdict.passed else 'FAILED':8}{verdict.name}: {verdict.detail}", flush=True
        )
    if failures:
        raise GpusimError(f"{failures} checks failed. Do not trust this back end on this machine.")
    print("All checks passed.")


def _benchmark(chosen: Any) -> None:
    """As Markdown, a row at a time."""
    import platform

    from gpusim import __version__, backends
    from gpusim.estimators.selftiming import timed, workloads
    from gpusim.farm.cores import usable_cores

    has_gpu = chosen.name == "cuda"
    cpu = f"{usable_cores()} cores, {platform.machine()}, {backends.select('cpu').device}"
    print(f"gpusim {__version__} on {platform.system()}. CPU: {cpu}.")
    print(f"GPU: {chosen.description}." if has_gpu else "Only the CPU is timed.")
    heads = ["Workload", "Each second", "CPU", *["GPU", "GPU / CPU", "Same bits"] * has_gpu]
    print(f"\n| {' | '.join(heads)} |\n|---|---|{'--:|' * (len(heads) - 2)}")
    for workload in workloads():
        on_cpu = timed(workload, "cpu")
        cells = [workload.name, workload.unit, f"{on_cpu.rate:,.0f}"]
        on_gpu = timed(workload, "cuda") if has_gpu else None
        if on_gpu and on_gpu.backend != "cuda":
            cells += ["not used", "", ""]
        elif on_gpu:
            cells += [f"{on_gpu.rate:,.0f}", f"{on_gpu.rate / on_cpu.rate:.3g}"]
            cells.append("yes" if on_gpu.first_rows == on_cpu.first_rows else "NO")
        print(f"| {' | '.join(cells)} |", flush=True)
