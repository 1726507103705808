"""Calls of `fit` that look right, and would give a poor or a flattering model if taken literally."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import TweedieRegressor

import fpa
from fpa.cli import main

N = 300


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def sales(rng):
    table = pd.DataFrame({"price": rng.normal(size=N), "shop": rng.choice(list("abc"), N)})
    return table.assign(Sales=np.exp(table.price + rng.normal(size=N)))


@pytest.mark.parametrize(("loss", "power"), [(fpa.Tweedie(1.5), 1.5), (fpa.Tweedie(1.8), 1.8), ("gamma", 2)])
def test_an_exposure_gives_the_fit_of_the_rate_weighted_by_it(rng, loss, power):
    x, years, weights = rng.normal(size=N), rng.uniform(0.02, 1, N), rng.integers(1, 4, N)
    claims = np.exp(x / 2) * rng.gamma(1, size=N) * years**0.5
    table = {"x": x, "years": years, "claims": claims}
    model = fpa.fit(table, "claims", loss, exposure="years", weights=weights, c=0, folds=0, tol=1e-10)
    peer = TweedieRegressor(power=power, alpha=0, tol=1e-10).fit(x[:, None], claims / years, years * weights)
    assert_allclose(model.predict(table), years * peer.predict(x[:, None]), rtol=1e-4)


def test_hubers_default_delta_follows_the_noise_and_not_the_signal(rng, tmp_path, capsys):
    X = rng.normal(size=(N, 5))
    y = 200 * X[:, 0] + rng.normal(size=N) + 500 * (np.arange(N) % 10 == 0)
    model = fpa.fit(X, y, "huber")
    assert abs(model.intercept) < 0.5
    assert fpa.fit(X, y, "huber", c=model.c, folds=0).intercept == pytest.approx(model.intercept, abs=0.01)
    np.save(tmp_path / "t.npy", np.c_[X, y])
    assert main(["solve", str(tmp_path / "t.npy"), "--loss", "huber", "-c", "1", "--json"]) == 0
    assert abs(json.loads(capsys.readouterr().out)["intercept"]) < 0.5


@pytest.mark.parametrize(
    "target",
    [lambda t: t.Sales, lambda t: t.Sales.to_numpy(), lambda t: np.log(t.Sales), lambda t: t[["Sales"]]],
)
def test_a_target_taken_from_the_table_is_no_feature(sales, target):
    model = fpa.fit(sales, target(sales))
    assert "price" in model.coefficients and "Sales" not in model.coefficients
    assert "left out column 'Sales', which is the target too" in model.summary()


def test_a_target_that_only_inherits_a_name_takes_no_column_away(sales, rng):
    assert "price" in fpa.fit(sales, 2 * sales.price + rng.normal(size=N), ignore="Sales").coefficients
    X = pd.DataFrame(rng.normal(size=(N, 2)))
    assert "0" in fpa.fit(X, pd.DataFrame(X[0] + rng.normal(size=N))).coefficients


def test_classes_taken_from_the_table_are_no_feature(sales):
    assert "left out column 'shop', which is the target too" in fpa.fit(sales, sales.shop.tolist()).summary()


@pytest.mark.parametrize(
    ("target", "leak"),
    [
        ("Sales", lambda t: (t.Sales * 1.2).round(2)),
        ("Sales", lambda t: np.log(t.Sales)),
        ("shop", lambda t: t.shop.str.upper()),
        ("shop", lambda t: t.shop.map({"a": 1, "b": 5, "c": 9}) + t.price / 9),
    ],
)
def test_a_column_that_gives_the_target_away_is_warned_of(sales, target, leak):
    with pytest.warns(UserWarning, match="column 'leak' alone gives the target away; ignore="):
        assert "alone gives the target away" in fpa.fit(sales.assign(leak=leak(sales)), target).summary()
    assert "gives the target away" not in fpa.fit(sales, target).summary()


def test_a_follow_up_among_the_features_is_named_and_the_model_saved(rng, tmp_path, capsys):
    days = rng.exponential(900, N).round() + 1
    table = pd.DataFrame({"age": rng.normal(size=N), "months": days / 30.4, "dead": rng.integers(0, 2, N)})
    table.assign(days=days).to_csv(tmp_path / "t.csv", index=False)
    saved = str(tmp_path / "m.json")
    assert main(["fit", str(tmp_path / "t.csv"), "--target", "days", "--event", "dead", "-o", saved]) == 0
    assert "column 'months' alone gives the target away" in capsys.readouterr().err
    assert fpa.load(saved).coefficients["months"] < 0


def test_the_strata_of_a_cox_loss_follow_the_rows_that_are_used(rng):
    X, strata, event = rng.normal(size=(N, 3)), np.arange(N) % 3, rng.random(N) < 0.8
    time = rng.exponential(np.exp(-X[:, 0]) * 10.0**strata)
    time[:7] = np.nan
    model = fpa.fit(X, time, fpa.Cox(strata=strata), event=event, tol=1e-10)
    loss, b = fpa.Cox(strata=strata[7:]), np.c_[time, event][7:]
    expected = fpa.LinearSolver(X[7:], b, model.c, loss, standardize=True, tol=1e-10).run()
    assert model.coefficients["0"] == pytest.approx(expected.x[0], rel=1e-4)
    assert float(model.summary().split("concordance ")[1][:5]) == pytest.approx(0.72, abs=0.05)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"shop": "z"}, "new levels in column 'shop' get the mean effect: 'z'"),
        ({"price": None}, "filled 1 gap in column 'price' with"),
        ({"years": None}, "filled 1 gap in column 'years' with 2"),
    ],
)
def test_predict_warns_of_what_it_invents(sales, change, warning):
    model = fpa.fit(sales.assign(years=2), "Sales", exposure="years", c=0.1, folds=0)
    with pytest.warns(UserWarning, match=warning) as caught:
        model.predict({"price": 0, "shop": "a", "years": 1} | change)
    assert caught[0].filename == __file__


def test_an_exposure_given_as_values_leaves_predictions_of_rates_and_says_so(rng):
    table, exposure = pd.DataFrame({"x": rng.normal(size=200)}), rng.uniform(1, 9, 200)
    table["claims"] = rng.poisson(exposure * np.exp(table.x / 2))
    model, named = (
        fpa.fit(table, "claims", exposure=exposure),
        fpa.fit(table.assign(e=exposure), "claims", exposure="e"),
    )
    with pytest.warns(UserWarning, match="for an exposure of 1"):
        assert model.predict(table) == pytest.approx(named.predict(table.assign(e=1)))
    assert named.evaluate(table, exposure=exposure) == pytest.approx(named.evaluate(table.assign(e=exposure)))


@pytest.mark.parametrize("keyword", ["relax", "whole_factors"])
def test_a_word_is_no_truth_value(sales, keyword):
    with pytest.raises(TypeError, match=f"{keyword} must be True or False, not 'no'"):
        fpa.fit(sales, **{keyword: "no"})
