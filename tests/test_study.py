"""A whole study in one call of `fit`: covariates, honest folds, tuning, and what the model then tells."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import fpa
from fpa.cli import main

N = 240
EXACT = {"folds": 0, "tol": 1e-11}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def study(rng):
    table = pd.DataFrame(rng.normal(size=(N, 6)), columns=["age", *(f"g{k}" for k in range(5))])
    table["site"] = rng.choice(["east", "north", "west"], N)
    table["y"] = table.age + table.g0 + (table.site == "west") + rng.normal(size=N)
    return table


@pytest.fixture
def survival(study, rng):
    time = rng.exponential(np.exp(-study.age - study.g0) * np.where(study.site == "west", 5, 1))
    return study.drop(columns="y").assign(
        time=time, entry=time * rng.uniform(0, 0.5, N), dead=rng.random(N) < 0.8
    )


@pytest.fixture
def visits(rng):
    """Noise, with four nearly equal rows to a patient."""
    patient = np.arange(N) // 4
    table = pd.DataFrame(
        rng.normal(size=(N // 4, 150))[patient] + rng.normal(size=(N, 150)) / 100
    ).add_prefix("g")
    return table.assign(patient=[f"P{k}" for k in patient], y=patient % 2)


def with_dummies(table):
    return pd.get_dummies(table, columns=["site"], prefix_sep="=", drop_first=True, dtype=float)


def saved_again(model, path):
    model.save(path / "m.json")
    return fpa.load(path / "m.json")


def concordance(time, event, risk):
    pairs = (time[:, None] < time) & event[:, None]
    return (risk[:, None] > risk)[pairs].mean()


def test_covariates_are_not_penalised(study):
    model = fpa.fit(study, "y", covariates=["age", "site"], c=1e6, **EXACT)
    design = with_dummies(study[["age", "site"]])
    expected = dict(zip(design, LinearRegression().fit(design, study.y).coef_, strict=True))
    assert model.coefficients == pytest.approx(expected, rel=1e-5)


def test_the_baseline_is_the_covariates_model_on_the_same_folds(study):
    labels, design = np.arange(N) % 5, with_dummies(study[["age", "site"]])
    model = fpa.fit(study, "y", covariates="age,site", folds=labels)
    alone = cross_val_predict(LinearRegression(), design, study.y, cv=PredefinedSplit(labels))
    assert model.scores["baseline"]["r2"] == pytest.approx(metrics.r2_score(study.y, alone), abs=2e-3)
    assert "for the covariates alone" in model.summary()
    study["y"] = study.y > 0
    peer = LogisticRegression(C=1e9)
    alone = cross_val_predict(peer, design, study.y, cv=PredefinedSplit(labels), method="predict_proba")[:, 1]
    found = fpa.fit(study, "y", covariates="age,site", folds=labels).scores["baseline"]["auc"]
    assert found == pytest.approx(metrics.roc_auc_score(study.y, alone), abs=2e-3)


def test_a_covariate_may_have_more_levels_than_a_feature(rng):
    firm = np.arange(24_000) // 2
    x = rng.normal(size=len(firm)) + np.sin(firm)
    table = pd.DataFrame(
        {"firm_id": firm, "x": x, "y": 2 * x + 5 * np.sin(firm) + rng.normal(size=len(firm))}
    )
    model = fpa.fit(table, "y", covariates="firm_id", c=1e-3, folds=0)
    within = table - table.groupby("firm_id").transform("mean")
    assert model.coefficients["x"] == pytest.approx(within.x @ within.y / (within.x @ within.x), rel=1e-3)


def test_held_out_predictions_come_from_the_fit_without_their_fold(study):
    study = study.drop(columns="site").assign(part=list("abc") * (N // 3))
    study.loc[3, "y"] = np.nan
    model = fpa.fit(study, "y", folds="part", c=30)
    for part in "abc":
        rest = study[study.part != part]
        fold = fpa.fit(rest, "y", ignore="part", c=30 * rest.y.count() / (N - 1), **EXACT)
        rows = (study.part == part) & study.y.notna()
        assert_allclose(model.held_out_predictions[rows], fold.predict(study[rows]), atol=0.02)
    assert np.isnan(model.held_out_predictions[3])


@pytest.mark.parametrize("one_se", [False, True])
def test_two_classes_are_scored_by_their_held_out_probabilities(study, one_se):
    y = study.y > 0.5
    model = fpa.fit(study.assign(y=y), "y", one_se=one_se)
    p = model.held_out_predictions
    explained = 1 - metrics.log_loss(y, p) / metrics.log_loss(y, np.full(N, y.mean()))
    expected = {
        "accuracy": np.mean((p > 0.5) == y),
        "auc": metrics.roc_auc_score(y, p),
        "deviance_explained": explained,
    }
    assert model.scores["held_out"] == pytest.approx(expected)
    assert metrics.log_loss(y, p) == pytest.approx(
        model.cv.mean[model.cv.one_se if one_se else model.cv.best], rel=1e-3
    )
    assert model.scores["baseline"] == pytest.approx(
        {"accuracy": 1 - y.mean(), "auc": 0.5, "deviance_explained": 0}, abs=1e-9
    )
    assert f"AUC {expected['auc']:.3f}, against 0.500" in model.summary()
    assert f"deviance explained {explained:.3f}" in model.summary()


def test_clusters_end_the_flattery_of_repeated_rows(visits):
    shuffled = fpa.fit(visits, "y", ignore="patient")
    assert shuffled.scores["held_out"]["accuracy"] > 0.95
    assert "column 'patient' repeats" in shuffled.summary() and "cluster=" in shuffled.summary()
    for cluster in ("patient", visits.patient):
        model = fpa.fit(visits, "y", cluster=cluster, folds=5, nested=3)
        assert model.scores["held_out"]["accuracy"] < 0.75 and model.scores["nested"]["accuracy"] < 0.7
        assert "150 features" in model.summary() and "flatter" not in model.summary()


@pytest.mark.parametrize(
    "spell", [lambda k: k, lambda k: f"{2000 + k}Q1", lambda k: f"{25 - k}/01/{2000 + k}"]
)
def test_forward_folds_train_on_earlier_rows_only(rng, spell):
    period = rng.permutation(np.arange(N) % 4)
    table = pd.DataFrame(
        {"x": rng.normal(size=N), "when": [spell(k) for k in period], "y": period**2 + rng.normal(size=N)}
    )
    model = fpa.fit(table, "y", forward="when", c=1e9)
    assert_allclose(model.held_out_predictions, [table.y[period < k].mean() for k in period])
    assert "1 feature\n" in model.summary()


def test_a_kept_time_is_a_feature_and_a_date_is_pointed_out(rng):
    table = pd.DataFrame(
        {"sold": pd.date_range("2020", periods=N), "y": np.arange(N) / 50 + rng.normal(size=N)}
    )
    table["x"] = rng.normal(size=N)
    assert "column 'sold' holds times" in fpa.fit(table, "y").summary()
    model = fpa.fit(table, "y", forward="sold", keep="sold", nested=3)
    assert "sold" in model.coefficients and "flatter" not in model.summary()


def test_forward_folds_keep_clusters_apart_too(rng):
    firm, year = np.divmod(np.arange(N), 8)
    table = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=N), "y": rng.normal(size=N)})

    def predictions(table):
        return fpa.fit(table, "y", cluster="firm", forward="year", folds=3, c=1e9).held_out_predictions

    before = predictions(table)
    for row in np.flatnonzero(~np.isnan(before))[::25]:
        unseen = (firm == firm[row]) | (year >= year[row])
        assert predictions(table.assign(y=table.y + 9 * unseen))[row] == pytest.approx(before[row])


def test_nested_folds_score_the_whole_procedure(study):
    study = study.assign(part=np.arange(N) % 4, g0=study.g0.where(np.arange(N) % 4 != (study.g0 > 0)))
    model = fpa.fit(study, "y", folds="part", nested=4, l1_ratio=[0.5, 1])
    outer = np.empty(N)
    for part in range(4):
        inner = fpa.fit(study[study.part != part], "y", folds="part", l1_ratio=[0.5, 1])
        with pytest.warns() if part < 2 else np.errstate():
            outer[study.part == part] = inner.predict(study[study.part == part])
    assert model.scores["nested"]["r2"] == pytest.approx(metrics.r2_score(study.y, outer), abs=1e-3)
    assert model.coefficients == fpa.fit(study, "y", folds="part", l1_ratio=[0.5, 1]).coefficients


def test_a_list_of_ratios_gives_the_model_of_the_best(study):
    alone = {ratio: fpa.fit(study, "y", l1_ratio=ratio) for ratio in (0.01, 0.5, 1)}
    best = min(alone, key=lambda ratio: alone[ratio].cv.mean.min())
    model = fpa.fit(study, "y", l1_ratio=list(alone))
    assert model.l1_ratio == best
    assert model.coefficients == pytest.approx(alone[best].coefficients, rel=1e-3)


def test_the_score_chooses_c(study):
    X, y, labels = study.iloc[:, :6], study.y > 0, np.arange(N) % 5
    solver = fpa.LinearSolver(X, y, loss="logistic", standardize=True, fit_intercept=True)
    cv = solver.cross_validate(folds=labels, score="auc")
    assert fpa.fit(X, y, folds=labels, score="auc").c == pytest.approx(cv.cs[cv.best])


def test_whole_factors_enter_with_all_levels_or_none(study, rng):
    study["noise"] = rng.choice(list("abcdef"), N)
    keywords = {"covariates": "age", "c": 80, **EXACT}
    assert "site=east" not in fpa.fit(study, "y", **keywords).coefficients
    model = fpa.fit(study, "y", whole_factors=True, **keywords)
    design = pd.get_dummies(study.drop(columns="y"), prefix_sep="=", dtype=float)
    groups = [*range(6), *[6] * 3, *[7] * 6]
    weights = np.sqrt([0, 1, 1, 1, 1, 1, 3, 6])
    solver = fpa.LinearSolver(
        design,
        study.y,
        80,
        groups=groups,
        penalty_weight=weights,
        standardize=True,
        fit_intercept=True,
        tol=1e-11,
    )
    expected = {name: x for name, x in zip(design, solver.run().x, strict=True) if x}
    assert model.coefficients == pytest.approx(expected, rel=1e-4)
    assert sum(name.startswith("site") for name in expected) == 3 and "noise=a" not in expected


def test_cox_takes_a_start_and_strata_and_keeps_a_baseline_for_each(survival, tmp_path):
    model = saved_again(
        fpa.fit(survival, "time", event="dead", start="entry", strata="site", c=5, **EXACT), tmp_path
    )
    b, loss = survival[["entry", "time", "dead"]].astype(float), fpa.Cox(strata=survival.site)
    x = fpa.LinearSolver(survival.iloc[:, :6], b, 5, loss, standardize=True, tol=1e-11).run().x
    assert model.coefficients == pytest.approx(
        {k: v for k, v in zip(survival, x, strict=False) if v}, rel=1e-4
    )
    risk, curves = model.predict(survival), model.survival(survival, [0.5])[:, 0]
    for _, own in survival.assign(risk=risk, curve=curves).groupby("site"):
        deaths = own.time[own.dead & (own.time <= 0.5)]
        hazard = sum(1 / own.risk[(own.entry < t) & (own.time >= t)].sum() for t in deaths)
        assert_allclose(own.curve, np.exp(-hazard * own.risk))
    with pytest.raises(ValueError, match="row 1, column 'site': 'south' is none of the model's strata"):
        model.survival(survival.assign(site="south"), [1])


def test_the_table_has_ratios_and_the_zero_levels(study, tmp_path):
    model = fpa.fit(study.assign(y=study.y > 0), "y", covariates="site")
    table = model.table()
    assert list(table) == ["term", "coefficient", "size", "ratio"]
    assert table.coefficient[table.coefficient != 0].to_dict() == model.coefficients
    assert table.loc["site=east"].tolist() == ["site", 0, 0, 1]
    assert_allclose(table.ratio, np.exp(table.coefficient))
    assert table.loc["age", "size"] == pytest.approx(abs(model.coefficients["age"]) * study.age.std(ddof=0))
    for copy in (saved_again(model, tmp_path), pickle.loads(pickle.dumps(model))):
        assert copy.table().equals(table) and copy.scores == model.scores and copy.l1_ratio == 1
    assert saved_again(model, tmp_path).held_out_predictions is None
    assert "ratio" not in fpa.fit(study, "y").table()
    assert list(fpa.fit(study, "site", c=3).table())[1:4] == [
        f"coefficient_{k}" for k in ("east", "north", "west")
    ]
    assert fpa.fit(study, "y", c=1e9).table().empty


def test_contributions_sum_to_the_score(study, rng):
    study.index += 1000
    model = fpa.fit(study, "y")
    parts = model.contributions(study)
    assert parts.index.equals(study.index) and {"age", "site", "intercept"} <= set(parts)
    assert_allclose(parts.age, study.age * model.coefficients["age"])
    assert_allclose(parts.sum(axis=1), model.predict(study, "score"))
    counts = study.assign(y=rng.poisson(np.exp(study.age)), years=rng.uniform(1, 2, N))
    model = fpa.fit(counts, "y", exposure="years")
    assert_allclose(model.contributions(counts).sum(axis=1), model.predict(counts, "score"))
    model = fpa.fit(study, "site")
    assert_allclose(model.contributions(study)["west"].sum(axis=1), model.predict(study, "score")[:, 2])


def test_evaluate_scores_new_rows(study, survival, rng, tmp_path):
    def split(table, *arguments, **keywords):
        return saved_again(fpa.fit(table[:160], *arguments, **keywords), tmp_path), table[160:]

    model, new = split(study.assign(w=rng.integers(1, 5, N)), "y", weights="w")
    assert model.evaluate(new)["r2"] == pytest.approx(
        metrics.r2_score(new.y, model.predict(new), sample_weight=new.w)
    )
    assert model.evaluate(new.drop(columns="y"), new.y) == model.evaluate(new)

    model, new = split(study.assign(y=np.where(study.y > 0, "ill", "well")), "y", positive="ill")
    auc = metrics.roc_auc_score(new.y == "ill", model.predict(new, "probability")[:, 1])
    assert model.evaluate(new)["auc"] == pytest.approx(auc)
    ill = new[new.y == "ill"]
    assert model.evaluate(ill)["accuracy"] == pytest.approx(np.mean(model.predict(ill) == "ill"))
    with pytest.raises(ValueError, match="'odd' is none of the model's classes"):
        model.evaluate(new.assign(y="odd"))
    with pytest.raises(ValueError, match="lacks the target, 'y'"):
        model.evaluate(new.drop(columns="y"))

    claims = study.assign(y=rng.gamma(2, np.exp(study.age)), years=rng.uniform(0.1, 2, N))
    model, new = split(claims, "y", fpa.Tweedie(1.7), exposure="years")
    rates = new.y / new.years, model.predict(new) / new.years
    explained = metrics.d2_tweedie_score(*rates, sample_weight=new.years, power=1.7)
    assert model.evaluate(new) == pytest.approx({"deviance_explained": explained})

    model, new = split(survival, "time", event="dead", ignore="entry")
    expected = concordance(new.time.to_numpy(), new.dead.to_numpy(), model.predict(new))
    assert model.evaluate(new)["concordance"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "loss", "parameters"),
    [
        ("--loss probit", "probit", {}),
        ("--loss negative_binomial --theta 2", fpa.NegativeBinomial(2), {"theta": 2}),
        ("--loss quantile --q 0.9 --width 0.3", fpa.Quantile(0.9, 0.3), {"q": 0.9, "width": 0.3}),
    ],
)
def test_every_loss_of_the_core_has_fit_the_command_and_the_model_file(
    study, flags, loss, parameters, tmp_path
):
    X, y = study.iloc[:, :6], 1.0 * (study.y > 0) if loss == "probit" else np.exp(study.y / 2).round()
    X.assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    result = fpa.LinearSolver(
        X, y, 3, loss, standardize=True, fit_intercept=True, l1_ratio=0.5, tol=1e-10
    ).run()
    for command in ("fit", "solve --standardize"):
        line = f"{command} {tmp_path}/t.csv {flags} -c 3 --l1-ratio 0.5 --tol 1e-10 -o {tmp_path}/m.json"
        assert main(line.split()) == 0
        saved = json.loads((tmp_path / "m.json").read_text())
        assert (saved.get("loss_parameters", {}), saved["l1_ratio"]) == (parameters, 0.5)
        assert_allclose(fpa.load(tmp_path / "m.json").predict(X), result.predict(X), atol=1e-3)
        assert main(["predict", f"{tmp_path}/m.json", f"{tmp_path}/t.csv"]) == 0
    assert fpa.fit(X, y, loss, nested=2).scores["nested"]["deviance_explained"] > 0.1


def test_the_model_file_keeps_the_penalty_and_a_settled_width(study, tmp_path):
    fpa.fit(study, "y", fpa.Quantile(0.5), penalty=fpa.MCP(4), c=5).save(tmp_path / "m.json")
    saved = json.loads((tmp_path / "m.json").read_text())
    assert saved["penalty"] == {"name": "mcp", "gamma": 4} and saved["loss_parameters"]["width"] > 0


def test_each_keyword_is_a_flag(survival, tmp_path):
    survival.assign(ward=np.arange(N) // 6, day=np.arange(N) % 40, part=np.arange(N) // 60).to_csv(
        tmp_path / "t.csv", index=False
    )
    common = {"event": "dead", "start": "entry", "covariates": "age", "cluster": "ward", "nested": 2}
    for more in ({"strata": "site", "forward": "day", "folds": 3}, {"folds": "part", "score": "concordance"}):
        flags = [part for key, value in (common | more).items() for part in (f"--{key}", str(value))]
        flags += ["--l1-ratio", "0.5,1", "--whole-factors", "-o", f"{tmp_path}/m.json"]
        assert main(["fit", f"{tmp_path}/t.csv", "--target", "time", *flags]) == 0
        expected = fpa.fit(
            tmp_path / "t.csv", "time", l1_ratio=[0.5, 1], whole_factors=True, **common, **more
        )
        found = fpa.load(tmp_path / "m.json")
        assert (found.coefficients, found.scores) == (expected.coefficients, expected.scores)


def test_genotypes_are_credited_only_with_what_the_covariates_leave(rng, tmp_path):
    from bed_reader import to_bed

    calls, ids = rng.integers(0, 3, (N, 30)), [f"p{k}" for k in range(N)]
    to_bed(tmp_path / "g.bed", calls.astype(float), {"iid": ids})
    age = rng.normal(size=N)
    people = pd.DataFrame(
        {"IID": ids, "age": age, "kin": np.arange(N) // 3, "y": 3 * age + calls[:, 4] + rng.normal(size=N)}
    )
    model = fpa.fit(tmp_path / "g.bed", "y", phenotypes=people[5:], covariates="age", cluster="kin", nested=3)
    scores = {key: own["r2"] for key, own in model.scores.items()}
    assert scores["baseline"] == pytest.approx(0.85, abs=0.04)
    assert min(scores["held_out"], scores["nested"]) > scores["baseline"] + 0.03
    assert_array_equal(np.isnan(model.held_out_predictions), np.arange(N) < 5)
    given = {"table": tmp_path / "g.bed", "phenotypes": people}
    parts = model.contributions(**given)
    assert_allclose(parts.sum(axis=1), model.predict(**given))
    assert_allclose(parts["sid5"], calls[:, 4] * model.coefficients["sid5"])
    assert model.evaluate(**given)["r2"] == pytest.approx(metrics.r2_score(people.y, model.predict(**given)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cluster": "site"}, "cannot split 3 clusters of 'site' into 10 folds"),
        ({"cluster": "site", "folds": 2, "nested": 4}, "3 clusters of 'site' into 4 folds: nested="),
        ({"forward": np.ones(N)}, "one time for all rows"),
        ({"forward": np.arange(N) % 3, "folds": 5}, "has 3 times, so folds= can be at most 2"),
        ({"forward": "site"}, "column 'site' holds 'east', .* forward= needs numbers, dates"),
        ({"forward": "age", "folds": "site"}, "makes folds of its own"),
        ({"folds": np.ones(N)}, "one label for all rows"),
        ({"folds": [0, 1] * 9}, "has 18 rows"),
        ({"folds": "site", "cluster": np.arange(N) // 4}, "split a cluster"),
        ({"covariates": "age", "ignore": "age"}, "column 'age' cannot be both a covariate and ignored"),
        ({"covariates": "y"}, "column 'y' cannot be both a covariate and the target"),
        ({"strata": "site"}, "strata= goes with the cox loss"),
        ({"start": "age", "event": np.ones(N)}, "column 'age': '.*' is not before the time in column 'y'"),
        ({"score": "auc"}, "score is 'auc'"),
        ({"l1_ratio": [0.5, 2]}, r"l1_ratio.* 2"),
        ({"l1_ratio": [0.5, 1], "c": 1, "folds": 0}, "leaves nothing to tune by"),
        ({"loss": "negative_binomial"}, r"needs loss=fpa.NegativeBinomial\(theta\)"),
    ],
)
def test_bad_input_names_its_cause(study, keywords, message):
    with pytest.raises(ValueError, match=message):
        fpa.fit(study, "y", **keywords)
