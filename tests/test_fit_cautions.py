"""What would make `fit` wrong or flattering in silence: rows out of order, related rows, and empty scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpa

N = 120
IDS = [f"s{k}" for k in range(N)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    table = pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))
    return table.assign(y=table.a + rng.normal(size=N))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["index", "id column", "transposed", "sorted column", "longer"])
def test_a_series_goes_to_the_rows_that_its_index_names(table, kind):
    X, w = table.drop(columns="y"), 1 + np.arange(N) % 3
    right = fpa.fit(X[1:], table.y.to_numpy()[1:], weights=w[1:])
    y, w = (pd.Series(values, IDS)[1:][::-1] for values in (table.y.to_numpy(), w))
    X, keywords = X.set_axis(IDS)[1:], {}
    if kind == "id column":
        X = X.reset_index()
    elif kind == "transposed":
        X, keywords = X.T, {"transpose": True}
    elif kind == "sorted column":
        X = table[1:].reset_index(drop=True)
        y, w = X.y.sort_values(), w.to_numpy()[::-1]
    elif kind == "longer":
        y["other"] = 1e6
    model = fpa.fit(X, y, weights=w, **keywords)
    assert model.coefficients == pytest.approx(right.coefficients)
    assert "matched the target to the rows by its index" in model.summary()


def test_a_series_stays_in_place_with_a_warning_where_rows_may_have_been_renumbered(table):
    shuffled = table.sample(frac=1, random_state=0)
    X = shuffled.drop(columns="y").reset_index(drop=True)
    with pytest.warns(UserWarning, match="took the target by position"):
        model = fpa.fit(X, shuffled.y)
    assert model.coefficients == fpa.fit(X, shuffled.y.to_numpy()).coefficients
    with pytest.warns(UserWarning, match="took the target by position"):
        model.evaluate(X, shuffled.y)
    assert "their indexes differ" in fpa.fit({"a": table.a, "y": shuffled.y}).summary()


def test_genotypes_match_a_series_by_id_and_tell_of_families(rng, tmp_path):
    calls = rng.binomial(2, 0.4, (N, 10)).astype(float)
    people = {"iid": IDS, "fid": [f"f{k // 3}" for k in range(N)]}
    pytest.importorskip("bed_reader").to_bed(tmp_path / "g.bed", calls, people)
    y = pd.Series(calls[:, 2] + 0.1 * rng.normal(size=N), IDS)
    model = fpa.fit(tmp_path / "g.bed", y[::-1])
    assert model.coefficients["sid3"] == pytest.approx(1, abs=0.1)
    assert "the family id repeats" in model.summary()


def test_an_empty_model_is_not_credited_with_what_its_folds_selected():
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(60, 5)), columns=list("abcde")).assign(t=np.arange(60))
    table["y"] = table.a * np.linspace(2, 0, 60) + rng.normal(size=60)  # The effect fades.
    model = fpa.fit(table, "y", forward="t", one_se=True)
    assert not model.coefficients
    assert model.scores["held_out"] == model.scores["baseline"]
    first = np.isnan(model.held_out_predictions).argmin()
    assert model.held_out_predictions[first] == pytest.approx(table.y[:first].mean())
    assert "the model selects nothing" in model.summary()


@pytest.mark.parametrize("kind", ["copies", "PTID", "index", "dates"])
def test_related_rows_get_a_caution(table, rng, kind):
    assert "flatter" not in fpa.fit(table, "y").summary()
    units = np.arange(N) // 3
    related, told = {
        "copies": (table.loc[units], "80 rows repeat others"),
        "PTID": (table.assign(PTID=units), "column 'PTID' repeats"),
        "index": (table.set_axis(pd.Index(units, name="patient")), "the index 'patient' repeats"),
        "dates": (table.set_axis(pd.date_range("2020", periods=N)), "the index 'date' holds times"),
    }[kind]
    assert told in fpa.fit(related, "y").summary()


def test_rows_that_are_alike_by_chance_get_none(rng):
    assert "flatter" not in fpa.fit(rng.integers(0, 3, (500, 4)), rng.random(500) < 0.5).summary()


def test_matched_pairs_stay_whole_so_that_every_pair_is_scored(table):
    table = table.assign(y=np.exp(table.y), dead=True, pair=np.arange(N) // 2)
    model = fpa.fit(table, "y", event="dead", strata="pair")
    earlier, riskier = (np.diff(np.reshape(v, (-1, 2))) > 0 for v in (-table.y, model.held_out_predictions))
    assert model.scores["held_out"]["concordance"] == pytest.approx(np.mean(earlier == riskier))


@pytest.mark.filterwarnings("ignore")
def test_with_nothing_to_explain_or_no_time_to_fit_there_is_no_score(table):
    assert fpa.fit(table.assign(y=1.0), "y", "squared").scores == {"held_out": {}, "baseline": {}}
    assert not fpa.fit(table, "y", event=np.ones(N), strata=IDS).scores["held_out"]
    assert not fpa.fit(table, "y", time_limit=0).scores["held_out"]


def test_a_rare_class_and_a_rate_among_the_features_get_a_caution(table, rng):
    assert "only 2 rows of the class 'True'" in fpa.fit(table.assign(y=np.arange(N) < 2), "y").summary()
    counts, years = rng.poisson(5, N), rng.uniform(1, 3, N)
    with pytest.warns(UserWarning, match="'rate' alone gives the target away"):
        fpa.fit(table.assign(y=counts, rate=counts / years), "y", exposure=years)


def test_forward_orders_periods_by_their_numbers_and_names_what_it_cannot_order(table):
    weeks = np.arange(N) // 10 + 1
    named = fpa.fit(table, "y", forward=[f"2020-W{week}" for week in weeks])
    assert_allclose(named.held_out_predictions, fpa.fit(table, "y", forward=weeks).held_out_predictions)
    with pytest.raises(ValueError, match="forward= needs numbers, dates, or periods"):
        fpa.fit(table, "y", forward=["Jan", "Feb"] * (N // 2))


def test_nested_passes_over_an_outer_fold_that_cannot_be_tuned(table):
    model = fpa.fit(table, "y", forward=np.arange(N) // 40, nested=2)
    assert "1 of the 2 outer folds" in model.summary()
    earlier = fpa.fit(table[:80], "y", forward=np.arange(80) // 40)
    assert model.scores["nested"] == pytest.approx(earlier.evaluate(table[80:]), abs=1e-4)
    with pytest.raises(ValueError, match="nested= needs more data"):
        fpa.fit(table, "y", cluster=np.arange(N) % 2, folds=2, nested=2)


@pytest.mark.parametrize("keyword", ["cluster", "forward", "folds"])
def test_the_target_cannot_make_the_folds(table, keyword):
    with pytest.raises(ValueError, match=f"{keyword}= cannot name the target"):
        fpa.fit(table, "y", **{keyword: "y"})


def test_nested_passes_over_an_outer_fold_that_has_seen_one_class(table):
    table["y"] = (table.y > 0) & (np.arange(N) >= 30)
    summary = fpa.fit(table, "y", forward=np.arange(N) // 10, nested=3).summary()
    assert "1 of the 3 outer folds" in summary and "on 2 outer folds" in summary


@pytest.mark.parametrize("loss", ["logistic", "poisson", "cox"])
@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_covariates_level_without_an_outcome_gets_a_caution(table, loss, rare):
    happened = (table.y > 0) & (np.arange(N) >= 4)
    table = table.assign(y=1.0 * happened, site=[rare] * 4 + ["m", "n"] * (N // 2 - 2))
    keywords = {"target": np.exp(table.b), "event": "y"} if loss == "cox" else {"target": "y"}
    told = fpa.fit(table, loss=loss, covariates="site", **keywords).summary()
    assert f"at 1 level, '{rare}': in a covariate" in told
    assert "in a covariate" not in fpa.fit(table, loss=loss, **keywords).summary()


@pytest.mark.parametrize("kind", ["numbers", "row names", "a cause"])
def test_an_id_is_known_without_a_telling_name(rng, kind):
    ids = np.repeat(rng.permutation(40) * 13, 4)
    rows = pd.DataFrame(
        {"x": rng.normal(size=160), "y": ids > 250 if kind == "a cause" else np.arange(160) // 4 % 2}
    )
    rows = rows.set_axis([f"P{k}" for k in ids]) if kind == "row names" else rows.assign(k=ids)
    assert ("shuffled folds flatter" in fpa.fit(rows, "y").summary()) == (kind != "a cause")
