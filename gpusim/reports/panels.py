"""A picture is a list of panels. Each is narrow enough for a phone, and can be read by itself."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gpusim.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12


class Panel(NamedTuple):
    title: str
    draw: Callable[["Axes"], object]
    height: float = 2.7  # In inches.
    width: float = 4.6

    @property
    def is_wide(self) -> bool:
        """Whether it needs a page's whole width."""
        return self.width > 6


def shown(panels: Sequence[Panel]) -> tuple[Sequence[Panel], str]:
    """With a note on those that are left out."""
    note = f"The first {_MOST_PANELS} of {len(panels):,} plots" * (len(panels) > _MOST_PANELS)
    return panels[:_MOST_PANELS], note


def lay_out(figure: "Figure", panels: Sequence[Panel]) -> None:
    """In one column or two, each panel at its own height."""
    panels, note = shown(panels)
    if not panels:
        raise ModelError("There is nothing to plot.")
    total = sum(panel.height for panel in panels)
    columns: list[list[Panel]] = [[], []]
    above = 0.0
    for panel in panels:
        columns[total > 6 and above > 0 and above + panel.height / 2 > total / 2].append(panel)
        above += panel.height
    columns = [column for column in columns if column]
    widths = [max(panel.width for panel in column) for column in columns]
    height = max(math.fsum(panel.height for panel in column) for column in columns)
    figure.set_size_inches(sum(widths), height)
    parts = figure.add_gridspec(1, len(columns), width_ratios=widths)
    for at, column in enumerate(columns):
        heights = [panel.height for panel in column]
        spare = height - math.fsum(heights)
        cells = figure.add_subfigure(parts[at]).subfigures(
            len(column) + (spare > 0), squeeze=False, height_ratios=heights + [spare] * (spare > 0)
        )
        for panel, cell in zip(column, cells.flat, strict=False):
            axes = cell.add_subplot()
            axes.set_title(literal(panel.title), fontsize=11, wrap=True)
            axes.spines[["top", "right"]].set_visible(False)
            axes.set_axisbelow(True)
            panel.draw(axes)
    if note:
        figure.supxlabel(note, fontsize="small")


def legend(axes: "Axes", columns: int = 2, below: float = 0) -> None:
    """Below the axes, where it hides nothing. Tall labels push it some inches `below`."""
    from matplotlib.transforms import ScaledTranslation

    below += 0.42 if axes.get_xlabel() else 0.24
    drop = ScaledTranslation(0, -below, axes.figure.dpi_scale_trans)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.47, 0),
        bbox_transform=axes.transAxes + drop,
        ncols=columns,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
        handlelength=1.6,
    )


def titled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def literal(text: str, most: int = 90) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    text = text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
    return text.replace("$", r"\$")
