"""Move each control of the book's figures by keyboard, and compare the numbers with the library's."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spconfound_lit as sc
from spconfound_lit.space.graph import from_pairs, grid
from spconfound_lit.space.precision import car_precision, leroux_precision
from spconfound_lit.space.scales import coarse_part, spectrum
from spconfound_lit.theory import expansion, inflation, ring
from spconfound_lit.theory.joint_car import rho_limit
from spconfound_lit.theory.ramps import fading_weights, walk_variance
from spconfound_lit.theory.scale_weights import scale_weights

pytestmark = pytest.mark.browser
SITE = Path(__file__).parents[1] / "_build" / "html" / "nbs"
SQUARE = grid(24, 24)


def sum_numbers(values, maps):
    """The maps must obey the controls, and each bias is the library's for that exposure."""
    (lam, Gamma), (x, u, y) = spectrum(SQUARE), map(np.array, maps.values())
    beta, heights = 1 + values["trade"], [values[f"alpha{k}"] for k in range(5)]
    alpha = np.interp(lam, [0, 1, 2, 4, 8], heights) - values["trade"]
    assert_allclose(Gamma.T @ u, alpha * (Gamma.T @ x), atol=1e-7)
    assert abs(np.std(y - beta * x - u) - 0.5) < 4 * 0.5 / np.sqrt(2 * 576)
    white = (Gamma.T @ x * np.sqrt(1 + values["smoothness"] * (lam - 1)))[1:]
    assert abs(np.log(white[:100].std() / white[100:].std())) < 4 / np.sqrt(2 * 83)

    Omega = np.eye(576) + 2 * np.linalg.inv(leroux_precision(SQUARE, 0.95).toarray())
    methods = {"Least squares": (x, np.eye(576)), "Leroux": (x, Omega)}
    if "keep" in values:
        methods["Spatial+"] = x - coarse_part(SQUARE, x[:, None], values["keep"])[:, 0], Omega
    found = {
        f"{name} bias": scale_weights(x, column[:, None], covariance, Gamma) @ alpha
        for name, (column, covariance) in methods.items()
    }
    if "reach" in values:
        p = (Gamma.T @ x) ** 2 / np.diag(Gamma.T @ Omega @ Gamma)
        s = values["size"] ** 2 * walk_variance(lam / 8, values["reach"])
        found["Fading bias"] = fading_weights(p[1:], s[1:]) @ alpha[1:]
    return {"Effect β": beta} | found


def inflation_numbers(values, _):
    circle = from_pairs(range(60), range(60), np.roll(range(60), 1))
    (lam, Gamma), S = spectrum(circle), car_precision(circle).toarray()
    X = Gamma[:, 1:] @ (1 + values["smoothness"] * (lam[1:, None] - 1)) ** -0.5
    X /= np.linalg.norm(X)
    at_share = inflation.gls(X, X[:, 0], S, values["share"])[1]
    limit = inflation.inflation_limits(X, X[:, 0], S)[0]
    return {"Factor at r": at_share.item(), "Limit": limit.item()}


def expansion_numbers(values, _):
    lam, d = np.array([[values["lambda"]], [values["between"]]])
    given = expansion.ExposureScores(lam, d, 1 - d[0]), values["rho"], values["strength"]
    return {
        "Δ(m)": expansion.relative_difference(values["m"], *given),
        "Leading term": expansion.leading_term(values["m"], *given),
        "Threshold m*": expansion.expansion_threshold(*given, 0.05),
    }


def ring_numbers(values, _):
    phi_u, phi_x = values["phiU"], values["phiX"]
    rho = values["link"] * rho_limit(phi_u, phi_x)
    P = ring.exposure_precision(np.arange(4), 1, phi_x, phi_u, rho)
    return {
        "Covariance at lag 1": ring.ring_inverse_limit(1, phi_u),
        "Partial correlation at lag 3": -P[3] / P[0],
        "φᵤ read back": phi_u,
        "ρᵤₓ read back": rho,
    }


def spectral_numbers(values, _):
    dependences = {"lambda_u": values["rhoU"], "lambda_x": values["rhoX"]}
    alpha = sc.spectral_bias([0, 8, 1e13], 1, 1, 1, **dependences).ravel()
    return dict(zip(["α at λ = 0", "α at λ = 8", "Limit"], alpha, strict=True))


FIGURES = {
    "start/the_sum": sum_numbers,
    "spectral/plus": sum_numbers,
    "adjustment/fading": sum_numbers,
    "variance/inflation": inflation_numbers,
    "multilevel/expansion": expansion_numbers,
    "affine/ring": ring_numbers,
    "spectral/bias": spectral_numbers,
}
READ = """figure => ({
    values: Object.fromEntries([...figure.querySelectorAll("input")].map(i => [i.name, +i.value])),
    shown: [...figure.querySelectorAll("[data-label]")].map(node => node.textContent),
    numbers: figure.view.numbers,
    maps: figure.view.maps,
    drawing: figure.querySelector(".explorer-plots").innerHTML,
})"""


def opened(page, chapter):
    page.goto((SITE / f"{chapter}.html").as_uri())
    return page.locator(".explorer")


def checked(figure, library):
    seen = figure.evaluate(READ)
    known = library(seen["values"], seen["maps"])
    assert seen["numbers"] == pytest.approx(known, rel=1e-6, abs=1e-8)
    shown = [float(text.replace("\N{MINUS SIGN}", "-")) for text in seen["shown"]]
    assert shown == pytest.approx(list(known.values()), abs=0.0051)
    assert "NaN" not in seen["drawing"]
    return seen


@pytest.mark.parametrize(("chapter", "library"), FIGURES.items(), ids=list(FIGURES))
def test_each_control_moves_the_figure_as_the_library_says(page, chapter, library):
    figure = opened(page, chapter)
    before = checked(figure, library)
    for slider in figure.locator("input").all():
        start = slider.input_value()
        for key in ("Home", "End", "ArrowLeft"):
            slider.press(key)
            after = checked(figure, library)
            assert after["values"] == before["values"] or after["drawing"] != before["drawing"]
            before = after
        slider.fill(start)
        before = checked(figure, library)
    for button in figure.locator("button").all()[1:]:
        button.press("Enter")
        after, before = before, checked(figure, library)
        assert after["numbers"] != before["numbers"]


def test_the_trade_leaves_the_data_still(page):
    figure = opened(page, "start/the_sum")
    before = figure.evaluate(READ)
    figure.locator("[name=trade]").press("End")
    after = figure.evaluate(READ)
    assert after["numbers"]["Effect β"] == before["numbers"]["Effect β"] + 1
    same = [np.allclose(before["maps"][name], after["maps"][name]) for name in before["maps"]]
    assert same == [True, False, True]
    assert "α at λ = 0: 1\n" in figure.locator(".explorer-sliders").inner_text()  # it was 2


@pytest.mark.parametrize("chapter", FIGURES)
def test_it_suits_a_phone_the_dark_and_paper(page, chapter):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    try:
        figure = opened(page, chapter)
        assert figure.evaluate("node => node.scrollWidth <= node.clientWidth")
        label = figure.locator("svg text").first
        assert label.bounding_box()["height"] >= 12
        ink = label.evaluate("node => getComputedStyle(node).fill.match(/\\d+/g).map(Number)")
        assert min(ink) > 150
        page.emulate_media(media="print")
        assert not figure.locator("input").first.is_visible()
        assert label.is_visible()
    finally:
        page.emulate_media(media="screen", color_scheme="light")
        page.set_viewport_size({"width": 1280, "height": 720})
