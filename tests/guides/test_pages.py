"""The examples of the pages for researchers run as they are written."""

import pytest

from hushlink import Config
from tests.guides.follow import blocks


def run_python(page):
    made = {}
    exec("\n".join(text for language, text in blocks(page) if language == "python"), made)
    return made


@pytest.mark.slow
def test_the_examples_of_the_paper_page_run_as_one_program():
    made = run_python("docs/paper.md")
    assert made["result"].predictor == "Damped"
    assert (made["accuracy"].mse, made["accuracy"].anees) == pytest.approx((7.0, 1.625))


def test_the_nonlinear_models_have_the_states_and_readings_that_the_page_names(tmp_path):
    page, sizes = "docs/nonlinear.md", []
    for language, text in blocks(page):
        if language == "toml":
            (tmp_path / "a.toml").write_text(text)
            model = Config.load(tmp_path / "a.toml").model
            sizes.append((model.n, model.m))
    assert sizes == [(4, 4), (5, 2)]
    assert run_python(page)["pendulum"].n == 2
