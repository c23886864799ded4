"""What a type checker and an editor make of an installed gpusim, without running it."""

import doctest
import inspect
import re
import subprocess
import sys

import gpusim as gs
from gpusim.farm.settings import Settings, Target
from tests.conftest import ROOT

PUBLIC = {f"gs.{name}": getattr(gs, name) for name in gs.__all__} | {
    f"gs.unbiased.{name}": getattr(gs.unbiased, name) for name in gs.unbiased.__all__
}

# The large libraries would take a minute to read, and play no part.
_MYPY_SETTINGS = """
[mypy]
ignore_missing_imports = True
strict_optional = False
warn_unused_ignores = True

[mypy-bokeh.*,dask.*,distributed.*,matplotlib.*,pandas.*,pyarrow.*,rich.*,scipy.*,tornado.*,typer.*]
follow_imports = skip
follow_imports_for_stubs = True
"""


def named_keywords(public):
    if hasattr(public, "model_fields"):
        return set(public.model_fields)
    if not inspect.isfunction(public):
        return set()
    parameters = inspect.signature(public).parameters.values()
    return {each.name for each in parameters if each.kind != each.VAR_KEYWORD}


def keywords(public):
    """With those that it takes as `**keywords`."""
    named = named_keywords(public)
    passed_on = {
        gs.staff: {"rtol", "confidence_level", *Settings.model_fields},
        gs.sweep: {*Target.KEYWORDS, *Settings.model_fields},
    }
    if public is gs.submit:
        verbs = map(keywords, (gs.estimate, gs.sweep, gs.staff))
        return named.union(*verbs, ["dataset", "outputs"]) - {"checkpoint", "progress"}
    return named | passed_on.get(public, set())


KEYWORDS = {name: found for name, public in PUBLIC.items() if (found := keywords(public))}


def assert_mypy_understands(python, folder):
    """Each keyword is accepted and a misspelt one is not. The manual's examples have no errors."""
    lines = ["from typing import Any", "import gpusim as gs", "anything: Any"]
    lines += [f"reveal_type({name})" for name in PUBLIC]
    for name, known in KEYWORDS.items():
        call = f"{name}({', '.join(f'{keyword}=anything' for keyword in sorted(known))}"
        lines += [f"{call})", f"{call}, misspelt=1)  # type: ignore"]
    programs = {"every_keyword": "\n".join(lines)}
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        examples = doctest.DocTestParser().get_examples(page.read_text())
        programs[f"{page.parent.name}_{page.stem}"] = "".join(each.source for each in examples)
    (folder := folder / "programs").mkdir()
    for name, text in programs.items():
        (folder / f"{re.sub(r'[^a-z]', '_', name.lower())}.py").write_text(text)
    (folder / "mypy.ini").write_text(_MYPY_SETTINGS)

    options = "--python-executable", python
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "."], cwd=folder, capture_output=True, text=True
    )
    problems = re.findall(r'.*(?:: error:|Revealed type is "Any").*', checked.stdout)
    # mypy rejects any use of a dictionary with mixed values, whatever the function.
    assert not [problem for problem in problems if "dict[str, object]" not in problem]
    assert checked.stdout.count("Revealed type") == len(PUBLIC), checked.stderr


def assert_jedi_completes(python, folder):
    """Jedi, which Jupyter uses, does not look inside a typed `**keywords`."""
    import jedi

    environment = jedi.create_environment(str(python), safe=False)
    project = jedi.Project(folder)

    def offered(typed):
        text = f"import gpusim as gs\n{typed}"
        script = jedi.Script(text, environment=environment, project=project)
        return {each.name for each in script.complete()}

    names = {f"{home}.{name}" for home in ("gs", "gs.unbiased") for name in offered(f"{home}.")}
    assert set(PUBLIC) <= names
    missing = {
        name: unseen
        for name in KEYWORDS
        if (unseen := {f"{key}=" for key in named_keywords(PUBLIC[name])} - offered(f"{name}("))
    }
    assert not missing
