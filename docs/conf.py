"""How `make docs` turns the README, docs/, cluster/ and the docstrings into a site."""

import re
import shutil
from pathlib import Path
from typing import Any

import gpusim

project, release = "gpusim", gpusim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source is the top of the repository, so that the links that work there work here.
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "cluster/**.md"]
myst_heading_anchors = 4

smartquotes = False  # Quoted values in docstrings must survive copying.
default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseModel, Mapping, PathLike, BaseException",
    "exclude-members": "model_config, model_post_init",
}
napoleon_use_ivar = True
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gpusim {release}"
html_copy_source = html_show_copyright = False

_SUBPAGES = {"docs/models": "models/*", "cluster/README": "*/README"}


def _contents(entries: list[str], option: str) -> str:
    return "\n".join(["\n```{toctree}", ":hidden:", option, *entries, "```\n"])


def _add_contents(_: Any, page: str, source: list[str]) -> None:
    """The sidebar is the README's table of pages. A page that is not in it fails the build."""
    if page in _SUBPAGES:
        source[0] += _contents([_SUBPAGES[page]], ":glob:")
    if page == root_doc:
        manual = source[0].partition("## Manual")[2]
        for topic, links in re.findall(r"^\| ([^|]+) \| (\[.*)$", manual, re.MULTILINE):
            source[0] += _contents(re.findall(r"\]\((\S+)\.md\)", links), f":caption: {topic}")


def _signature(_: Any, what: str, __: str, public: Any, *___: Any) -> tuple[str, None] | None:
    """A model's keywords come from its fields. Users never build the other classes themselves."""
    if what != "class" or public is gpusim.JobHandle:
        return None
    if not hasattr(public, "model_fields"):
        return "", None
    keywords = [
        name if field.is_required() else f"{name}={field.get_default(call_default_factory=True)!r}"
        for name, field in public.model_fields.items()
    ]
    return f"(*, {', '.join(keywords)})", None


def _add_index(app: Any, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-signature", _signature)
    app.connect("build-finished", _add_index)
