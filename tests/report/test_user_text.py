"""Users' names stay text in every result's LaTeX, HTML and figures."""

import html
import re

import matplotlib.pyplot as plt
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

from tests.mistakes import GDP, NEWS, RATE, TABLE, Y, Z, outline, result
from tvjax.report import posterior_plots

pytestmark = pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")

LATEX = {
    RATE: r"\_rate\&5\%\$\textasciicircum{}\{\$",
    GDP: r"=gdp\textless{}b\textgreater{}\$\_\$",
    NEWS: r"news\_\textless{}i\textgreater{}\$\textasciicircum{}\$\&\%",
}
# Every result of `Estimates` shares one table and one plot; the others each have their own.
NAMED = ["svar_iv", "parameter_path", "bvar_sv", "backtest", "compare_backtests"]
SHOWN = [*NAMED, "var", "lp", "panel_regress", "bai_perron", "dsup_test"]


@pytest.mark.parametrize("name", SHOWN)
def test_latex_escapes_names(name):
    latex = result(name).to_latex(caption=NEWS)
    assert rf"\caption{{{LATEX[NEWS]}}}" in latex
    body = latex.partition(r"\toprule")[2]
    assert name not in NAMED or any(escaped in body for escaped in LATEX.values())
    assert not re.search(r"(?<!\\)[_%$]|[<>^]", body)
    assert len({len(re.findall(r"(?<!\\)&", row)) for row in body.split(r"\\")[:-1]}) == 1


@pytest.mark.parametrize("name", SHOWN)
def test_html_escapes_names(name):
    page = result(name)._repr_html_()
    assert "<b>" not in page and "<i>" not in page and not re.search(r"(?<!<span>)\$", page)
    shown = html.unescape(re.sub("<[^>]*>", "", page))
    assert name not in NAMED or any(text in shown for text in LATEX)


def drawn(figure):
    """The texts of a figure as they appear. Each name is invalid as mathematics."""
    figure.set_layout_engine("none")
    figure.canvas.draw()
    texts = [text.get_text() for text in figure.findobj(Text)]
    plt.close(figure)
    assert not any(map(is_math_text, texts))
    return "\n".join(texts).replace(r"\$", "$")


def by_label():
    """A path over labels that are not dates, under a named index."""
    y, x = (frame.set_axis([f"{GDP}{i}" for i in range(80)]).rename_axis(NEWS) for frame in (Z, Y))
    return outline(lambda: TABLE["regress"](y=y, x=x, z=None))


def influence():
    table = Y.corr().rename_axis(index=NEWS, columns=NEWS)
    return posterior_plots.matrix(table, NEWS, None, "Blues")


FIGURES = {
    "responses": (lambda: result("svar_iv").plot("2000Q1", variables=GDP, label=RATE), [GDP, RATE]),
    "heatmap": (lambda: result("svar_iv").plot_heatmap(RATE), [RATE]),
    "overlay": (lambda: TABLE["plot_responses"](variables=GDP, at="2000Q1"), [GDP, NEWS]),
    "labelled path": (lambda: by_label().plot(variables=RATE), [RATE, GDP, NEWS]),
    "traces": (lambda: result("bvar_sv").plot_trace(GDP), [GDP]),
    "influence": (influence, [RATE, GDP, NEWS]),
    "backtest": (lambda: result("backtest").plot(GDP), [GDP]),
    "comparison": (lambda: result("compare_backtests").plot(RATE), [RATE, "=var_$^$"]),
    "fluctuation": (lambda: result("fluctuation_test").plot(label=RATE), [NEWS, RATE]),
}


@pytest.mark.parametrize("name", FIGURES)
def test_figures_show_names_as_they_stand(name):
    plot, names = FIGURES[name]
    texts = drawn(plot())
    assert all(text in texts for text in names)
