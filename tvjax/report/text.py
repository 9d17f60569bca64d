"""Summaries as plain text, HTML and LaTeX. Users' names stay text in all three."""

import dataclasses
import html
import math
import textwrap
from collections.abc import Sequence

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's closing \\, a bracket or a star would be read as its option
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_NOTE_WIDTH = 96


def number(value: float, digits: int = 4) -> str:
    """A number to about `digits` significant digits."""
    if not math.isfinite(value):
        return str(value)
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        whole = 1 if value == 0 else math.floor(math.log10(abs(value))) + 1
        return f"{value + 0.0:.{max(digits - whole, 0)}f}"
    return f"{value:.{digits - 1}e}"


@dataclasses.dataclass(frozen=True)
class Table:
    """Cells of text. The first `stubs` columns label the rows, and are aligned left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    stubs: int = 1
    caption: str = ""

    def text(self) -> str:
        """The table in aligned columns."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.ljust if i < self.stubs else str.rjust for i in range(len(widths))]
        out = [
            "  ".join(f(cell, w) for f, cell, w in zip(aligns, line, widths, strict=True)).rstrip()
            for line in lines
        ]
        out.insert(1, "-" * (sum(widths) + 2 * len(widths) - 2))
        return "\n".join([self.caption, *out] if self.caption else out)

    def html(self) -> str:
        """The table as an HTML element."""

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left" if i < self.stubs else "right" for i in range(len(cells))]
            parts = [
                f'<{tag} style="text-align:{side}">{escape_html(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            ]
            return f"<tr>{''.join(parts)}</tr>"

        caption = f"<caption>{escape_html(self.caption)}</caption>" if self.caption else ""
        head = f"<thead>{row(self.header, 'th')}</thead>" if any(self.header) else ""
        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>"

    def latex(self, caption: str | None = None, label: str | None = None) -> str:
        """A booktabs `tabular`, inside a `table` if there is a caption or a label."""
        header, *rows = [
            " & ".join(map(escape_latex, cells)) + r" \\" for cells in [self.header, *self.rows]
        ]
        columns = "l" * self.stubs + "r" * (len(self.header) - self.stubs)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if caption is not None or label is not None:
            top = [r"\begin{table}", r"\centering"]
            top += [rf"\caption{{{escape_latex(self.caption if caption is None else caption)}}}"]
            top += [] if label is None else [rf"\label{{{label}}}"]
            lines = [*top, *lines, r"\end{table}"]
        return "\n".join(lines) + "\n"


def escape_latex(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX.get(character, character) for character in text)


def escape_html(text: str) -> str:
    """Text that a notebook shows as it stands: no markup, and no mathematics between dollars."""
    return html.escape(text).replace("$", "<span>$</span>")


class Summary(str):
    """A result's summary: a string, which a notebook shows as tables."""

    _html: str

    @staticmethod
    def of(
        title: str, facts: dict[str, str], tables: Sequence[Table], notes: Sequence[str] = ()
    ) -> "Summary":
        """Lay out a title, named facts, tables and closing notes."""
        width = max(map(len, facts), default=0)
        head = [title, "=" * len(title), *(f"{k:<{width}}  {v}" for k, v in facts.items())]
        parts = ["\n".join(head), *(table.text() for table in tables)]
        summary = Summary("\n\n".join([*parts, *(textwrap.fill(n, _NOTE_WIDTH) for n in notes)]))
        shown = [Table(["", ""], list(facts.items()), stubs=2), *tables]
        summary._html = (
            f"<div><h4>{escape_html(title)}</h4>{''.join(table.html() for table in shown)}"
            f"{''.join(f'<p>{escape_html(note)}</p>' for note in notes)}</div>"
        )
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def lag_name(name: str, lag: int) -> str:
    """A series at one lag, as tables label it."""
    return f"{name}(t-{lag})" if lag else f"{name}(t)"


def lag_names(names: Sequence[str], lags: int) -> list[str]:
    """Lag 1 of every series, then lag 2, and so on."""
    return [lag_name(name, lag) for lag in range(1, lags + 1) for name in names]
