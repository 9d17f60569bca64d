"""The quick studies of `benchmarks/replicate_svar.py`."""

import pytest

from benchmarks import replicate_svar


@pytest.mark.filterwarnings("ignore::tvjax.EstimationWarning")
@pytest.mark.parametrize("study", ["montiel_olea", "kaenzig", "braun_application"])
def test_published_figures(papers_data, study):
    figures = getattr(replicate_svar, study)()
    assert figures
    assert [figure for figure in figures if not figure.passed] == []
