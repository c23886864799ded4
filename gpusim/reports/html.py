"""One self-contained HTML page: the answer, what it rests on, and how to get it again."""

import base64
import html
import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from gpusim._version import __version__
from gpusim.backends.sources import kernel_version
from gpusim.reports import plots
from gpusim.reports.comparison import compared
from gpusim.reports.inputs import WHAT_INTERVALS_COVER, InputRecord
from gpusim.reports.panels import Panel, lay_out, shown
from gpusim.reports.tables import Tabular, elements, html_table
from gpusim.storage import write_whole

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 sans-serif; max-width: 62rem; margin: 1.5rem auto; padding: 0 .8rem; }
body { overflow-wrap: anywhere; -webkit-text-size-adjust: 100%; }
h1 { font-size: 1rem; font-weight: normal; color: #555; margin: 0; }
h1 + p { font-size: clamp(1.2rem, 4vw, 1.55rem); line-height: 1.3; margin: .4rem 0 1.2rem; }
h2 { margin-top: 2rem; font-size: 1.2rem; border-bottom: 1px solid #ccc; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: left; white-space: nowrap; background: #fff; }
th { border-bottom: 1px solid #888; white-space: normal; overflow-wrap: normal; }
tr > :first-child { position: sticky; left: 0; }
tr:nth-child(even) td, pre { background: #f4f5f7; }
pre { padding: .7rem; white-space: pre-wrap; }
aside { margin: .5rem 0; padding: .4rem .7rem; background: #fff6e0; border-left: 4px solid #d90; }
section { columns: 2 24rem; margin-bottom: 1rem; }
img { display: block; max-width: 100%; margin-bottom: .8rem; break-inside: avoid; }
img.wide { column-span: all; }
@media (max-width: 40rem) {
  table { font-size: 12px; }
  th, td { padding: .2rem .35rem; }
  td:first-child { white-space: normal; overflow-wrap: normal; }
}
"""


def write_report(
    path: Path,
    title: str,
    answer: Tabular,
    inputs: Sequence[InputRecord],
    command: str,
    job_text: str | None = None,
) -> None:
    from_logs = [warning for each in inputs for warning in each.warnings]
    beside = compared(answer, [each.observed for each in inputs], in_words=True)
    warnings = [*(beside.warnings if beside else ()), *from_logs, *answer.warnings]
    parts = [
        elements("h1", [title]),
        elements("p", [answer._sentence()]),
        elements("aside", dict.fromkeys(warnings)),
        _pictures(answer._panels()),
        f"<div>{html_table(answer._report_table())}</div>",
        elements("p", answer._report_notes()),
        elements("p", [WHAT_INTERVALS_COVER] if inputs and job_text else []),
    ]
    if beside:
        parts += ["<h2>The model against the log</h2>", f"<div>{html_table(beside.table)}</div>"]
    if inputs:
        parts.append("<h2>Inputs</h2>")
    for each in inputs:
        parts += [
            elements("h3", [each.role]),
            elements("p", each.notes),
            _pictures(plots.log(each.sketch)),
        ]
    if job_text:
        parts += ["<h2>Model</h2>", elements("pre", [job_text])]
    files = {each.name: each.sha256 for each in inputs}
    parts += [
        "<h2>To reproduce this</h2>",
        elements("p", [f"With gpusim {__version__} (kernels {kernel_version()}), run:"]),
        elements("pre", [command]),
        elements("p", [f"{name} has SHA-256 {digest}." for name, digest in files.items()]),
    ]
    if citations := getattr(answer, "citations", ()):
        parts += ["<h2>Methods</h2>", elements("p", citations)]
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{elements('title', [title])}<style>{_STYLE}</style></head>\n<body>"
    )
    write_whole(path, "\n".join([page, *parts, "</body></html>\n"]).encode(errors="replace"))


def _pictures(panels: Sequence[Panel]) -> str:
    """An image for each, so that they stand side by side on a desk, and in a column on a phone."""
    panels, note = shown(panels)
    images = (
        f'<img class="{"wide" * each.is_wide}" alt="{html.escape(each.title)}" '
        f'src="{data_url(each)}">'
        for each in panels
    )
    return f"<section>{''.join(images)}</section>{elements('p', filter(None, [note]))}"


def data_url(panel: Panel) -> str:
    figure, image = Figure(layout="constrained"), io.BytesIO()
    lay_out(figure, [panel])
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)  # Or saving would draw it twice.
    with rc_context({"svg.hashsalt": "gpusim"}):  # The same run gives the same page.
        figure.savefig(image, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
