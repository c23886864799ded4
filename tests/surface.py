"""The public surface as data. At a release, save what this prints in tests/fixtures/."""

import inspect
import json
from importlib import import_module

import typer

import gpusim as gs
from gpusim.cli import app
from tests.registry import CASES


def keywords(function):
    """Each parameter in order, with its kind and whether it must be given."""
    return [
        f"{each.name} {each.kind.name.lower()}{' required' * (each.default is each.empty)}"
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_") and each.name != "self" and "VAR" not in each.kind.name
    ]


def members(kind):
    """What gpusim's own classes give it, and not what pydantic or Python does."""
    found = {}
    for base in kind.__mro__[::-1]:
        if base.__module__.startswith("gpusim"):
            for name in (*vars(base), *vars(base).get("__annotations__", ())):
                member = getattr(kind, name, None)
                if not name.startswith(("_", "model_")):
                    found[name] = keywords(member) if inspect.isfunction(member) else []
    return found


def returned():
    """Classes that users get from the public functions, and never name."""
    homes = {
        "Sweep": gs.sweep,
        "Staffing": gs.staff,
        "HourlyStaffing": gs.staff,
        "Fits": gs.fit,
        "Dataset": gs.write_dataset,
        "Log": gs.read_log,
    }
    return {name: getattr(import_module(each.__module__), name) for name, each in homes.items()}


def surface():
    named = {name: getattr(gs, name) for name in gs.__all__} | returned()
    named |= {f"unbiased.{name}": getattr(gs.unbiased, name) for name in gs.unbiased.__all__}
    outputs = {}
    for case in CASES:
        outputs.setdefault(type(case.model).__name__, set()).update(case.model._outputs())
    return {
        "functions": {name: keywords(x) for name, x in named.items() if inspect.isfunction(x)},
        "classes": {name: members(x) for name, x in named.items() if inspect.isclass(x)},
        "required": {
            name: [key for key, field in x.model_fields.items() if field.is_required()]
            for name, x in named.items()
            if hasattr(x, "model_fields")
        },
        "outputs": {name: sorted(each) for name, each in outputs.items()},
        "commands": {
            name: sorted(flag for each in command.params for flag in each.opts)
            for name, command in typer.main.get_command(app).commands.items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface(), sort_keys=True))
