"""`Model.report`. The tests read the page as a reader would: a mark's value comes from the axes' labels."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import ElasticNet

import fpa
from fpa.cli import main

N = 200
RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    table = pd.DataFrame(rng.normal(size=(N, 5)) * [1, 10, 1, 1, 1], columns=list("abcde"))
    return table.assign(y=table.a - table.b / 20 + rng.normal(size=N))


def parse(text):
    """Strictly: every element is closed, and all text is escaped."""
    return ElementTree.fromstring(re.sub(r"<!DOCTYPE html>|<meta [^>]*>", "", text))


@pytest.fixture
def page_of(tmp_path):
    def page_of(model):
        model.report(tmp_path / "page.html")
        return parse((tmp_path / "page.html").read_text("utf-8"))

    return page_of


def words(element):
    return "".join(element.itertext())


def value(text):
    return float(text.replace("−", "-").replace(",", ""))


def cells(page, section):
    head, *rows = ([words(cell) for cell in row] for row in page.findall(f".//*[@id='{section}']//tr"))
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}


def figures(page):
    return [figure.get("class").split()[0] for figure in page.iter("figure")]


class Figure:
    def __init__(self, page, name):
        self.element = next(f for f in page.iter("figure") if f.get("class").split()[0] == name)

    def texts(self, kind):
        return self.element.findall(f".//text[@class='{kind}']")

    def read(self, axis, places):
        at, ticks = np.transpose([(float(t.get(axis)), value(t.text)) for t in self.texts(axis)])
        if np.allclose(np.polyval(np.polyfit(at, ticks, 1), at), ticks, atol=1e-3 * np.ptp(ticks)):
            return np.polyval(np.polyfit(at, ticks, 1), places)
        return np.exp(np.polyval(np.polyfit(at, np.log(ticks), 1), places))

    def marks(self, tag, title):
        return [mark for mark in self.element.iter(tag) if mark.findtext("title") == title]

    def line(self, title, axes="xy"):
        points = np.array(
            [pair.split(",") for pair in self.marks("polyline", title)[0].get("points").split()], float
        )
        return [self.read(axis, points[:, "xy".index(axis)]) for axis in axes]

    def dots(self, title, axes="xy"):
        circles = [circle for group in self.marks("g", title) for circle in group.iter("circle")]
        return [self.read(axis, [float(circle.get(f"c{axis}")) for circle in circles]) for axis in axes]

    def bars(self):
        lines = self.element.findall(".//polyline[@stroke-width='1.1']")
        return self.read(
            "y", np.array([re.split("[ ,]", line.get("points")) for line in lines], float)[:, 1::2]
        )


def tenths(predicted):
    return np.split(np.argsort(predicted), 10)


def test_the_tables_give_the_scores_the_coefficients_and_the_decisions(table, page_of):
    table = table.assign(y=table.y > 0, patient=np.arange(N) // 2)
    table.loc[3, "c"] = np.nan
    model = fpa.fit(table, "y", covariates="a", nested=3, ignore="patient")
    page, held_out = page_of(model), model.held_out_predictions
    scores = cells(page, "scores")
    assert scores["held out"]["AUC"] == f"{metrics.roc_auc_score(table.y, held_out):.3f}"
    assert scores["held out"]["accuracy"] == f"{np.mean((held_out > 0.5) == table.y):.1%}"
    assert scores["nested"]["AUC"] == f"{model.scores['nested']['auc']:.3f}"
    assert f"the covariates alone: AUC {scores['baseline']['AUC']}" in words(Figure(page, "roc").element)
    assert "The covariates alone, on the same folds" in words(page.find(".//*[@id='scores']"))
    rows = cells(page, "coefficients")
    assert list(rows) == [*model.coefficients, "(intercept)"]
    x = model.coefficients["b"]
    assert_allclose(
        [value(text) for text in rows["b"].values()], [x, -x * table.b.std(ddof=0), np.exp(x)], 5e-3
    )
    assert_allclose(Figure(page, "effects").dots("b", "x")[0], x * table.b.std(ddof=0), atol=2e-3)
    assert "filled 1 gap in column 'c'" in words(page.find(".//*[@id='decisions']"))
    assert "'patient' repeats" in words(page.find(".//p[@class='caution']"))


def test_the_curve_and_the_path_stand_against_glmnets_lambda(table, page_of):
    model = fpa.fit(table, "y", one_se=True)
    page = page_of(model)
    curve, path = Figure(page, "curve"), Figure(page, "path")
    levels, errors = curve.line("mean")
    chosen = curve.line("chosen")[0][0]
    at = np.abs(np.log(levels / chosen)).argmin()
    assert errors[at] == pytest.approx(np.mean((model.held_out_predictions - table.y) ** 2), abs=2e-3)
    assert "held-out mean squared error" in words(curve.element)
    X = stats.zscore(table.drop(columns="y").to_numpy())
    fits = np.array([ElasticNet(level, l1_ratio=1, tol=1e-10).fit(X, table.y).coef_ for level in levels])
    for k, name in enumerate("ab"):
        assert_allclose(path.line(name)[1], fits[:, k], atol=5e-3)
    for label in curve.texts("top")[1:]:
        place = np.abs(np.log(levels / curve.read("x", float(label.get("x"))))).argmin()
        assert int(label.text) == np.count_nonzero(fits[place])


def test_lambda_and_alpha_allow_for_glmnets_ridge_scale_and_penalty_factors(table, page_of):
    model = fpa.fit(table.assign(y=7 * table.y), "y", covariates="e", l1_ratio=0.4, tol=1e-12)
    level, alpha = map(
        float, re.search(r"λ = ([\d.]+), with alpha = (\d\.\d+)", words(page_of(model))).groups()
    )
    X, y = stats.zscore(table.drop(columns="y").to_numpy()), 7 * table.y.to_numpy()
    x = np.array([model.coefficients.get(name, 0) * table[name].std(ddof=0) for name in "abcde"])
    slopes = X.T @ (y - y.mean() - X @ x) / N
    assert_allclose(slopes[:2], 5 / 4 * level * (alpha * np.sign(x) + (1 - alpha) * x / y.std())[:2], 2e-3)


def test_roc_and_calibration_come_from_held_out_rows_so_noise_looks_like_noise(rng, page_of):
    X, y = rng.normal(size=(N, 300)), rng.random(N) < 0.4
    model = fpa.fit(X, y, c=2)
    assert metrics.roc_auc_score(y, model.predict(X, "score")) > 0.99
    page, p = page_of(model), model.held_out_predictions
    false, true = Figure(page, "roc").line("the model")
    assert_allclose([false, true], metrics.roc_curve(y, p, drop_intermediate=False)[:2], atol=1e-3)
    assert metrics.roc_auc_score(y, p) < 0.65
    calibration = Figure(page, "calibration")
    assert_allclose(
        np.transpose(calibration.dots("True")), [(p[g].mean(), y[g].mean()) for g in tenths(p)], atol=1e-3
    )
    wilson = [stats.binomtest(y[g].sum(), len(g)).proportion_ci(method="wilson") for g in tenths(p)]
    assert_allclose(calibration.bars(), wilson, atol=1e-3)


def test_a_thinned_and_weighted_roc_curve_keeps_its_area(rng, page_of):
    X, weights = rng.normal(size=(3000, 2)), rng.uniform(0.1, 3, 3000)
    y = X[:, 0] * weights + rng.normal(size=3000) > 0
    model = fpa.fit(X, y, weights=weights)
    false, true = Figure(page_of(model), "roc").line("the model")
    area = metrics.roc_auc_score(y, model.held_out_predictions, sample_weight=weights)
    assert len(false) < 500
    assert np.sum(np.diff(false) * (true[1:] + true[:-1])) / 2 == pytest.approx(area, abs=1e-3)


def test_copies_of_a_row_in_one_cluster_do_not_narrow_the_calibration_bars(table, page_of):
    copies = table.assign(kin=np.arange(N)).loc[np.repeat(np.arange(N), 4)]
    model = fpa.fit(copies, "y", cluster="kin")
    p, y = model.held_out_predictions[::4], table.y.to_numpy()
    bars = [y[g].mean() + np.array([-1.96, 1.96]) * stats.sem(y[g]) for g in tenths(p)]
    assert_allclose(Figure(page_of(model), "calibration").bars(), bars, atol=5e-3)


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_with_an_exposure_calibration_is_of_the_rate(table, rng, page_of, loss):
    years = rng.uniform(0.2, 5, N)
    y = rng.poisson(years * np.exp(1 + table.a / 2))
    model = fpa.fit(table.assign(y=y, years=years), "y", loss, exposure="years")
    p = model.held_out_predictions
    rates = [np.array([p[g].sum(), y[g].sum()]) / years[g].sum() for g in tenths(p / years)]
    assert_allclose(np.transpose(Figure(page_of(model), "calibration").dots("y")), rates, 5e-3)


def test_a_quantile_is_calibrated_by_the_share_of_rows_below_it(table, page_of):
    model = fpa.fit(table, "y", fpa.Quantile(0.8))
    p = model.held_out_predictions
    shares = [np.mean(table.y[g] <= p[g]) for g in tenths(p)]
    assert_allclose(Figure(page_of(model), "calibration").dots("y")[1], shares, atol=1e-3)


def test_survival_curves_are_kaplan_meiers_for_held_out_thirds_within_strata(table, rng, page_of):
    site = np.arange(N) % 2
    time = np.ceil(20 * rng.exponential(np.exp(-table.a / 2 - site)))
    entry, dead = np.floor(time * rng.uniform(0, 0.4, N)), rng.random(N) < 0.8
    table = table.assign(y=time, entry=entry, dead=dead, site=site, a=table.a + 3 * site)
    model = fpa.fit(table, "y", event="dead", start="entry", strata="site")
    page, hazard = page_of(model), model.held_out_predictions
    figure = Figure(page, "survival")
    thirds = (3 * (pd.Series(hazard).groupby(site).rank() - 0.5) // (N / 2)).to_numpy()
    ticks, counts = [value(t.text) for t in figure.texts("x")], []
    for k, name in enumerate(["low", "middle", "high"]):
        own = thirds == k
        deaths = np.unique(time[own & dead])
        shares = [np.sum(own & dead & (time == t)) / np.sum(own & (entry < t) & (time >= t)) for t in deaths]
        x, y = figure.line(name)
        assert_allclose(x[2:-2:2], deaths, atol=0.1)
        assert_allclose(y[2:-2:2], np.cumprod(1 - np.array(shares)), atol=1e-3)
        counts += [np.sum(own & (entry <= t) & (time >= t)) for t in ticks]
    assert [int(text.text) for text in figure.texts("risk")] == counts
    at_risk = (entry[:, None] < time[dead]) & (time[dead] <= time[:, None]) & (site[:, None] == site[dead])
    exposure = at_risk @ (1 / (hazard @ at_risk))
    observed = [dead[g].sum() / exposure[g].sum() for g in tenths(hazard)]
    assert_allclose(Figure(page, "calibration").dots("hazard")[1], observed, 5e-3, 5e-3)


def test_each_of_several_classes_has_its_own_roc_curve(table, page_of):
    y = pd.qcut(table.y, 3, labels=["lo", "mid", "up"])
    model = fpa.fit(table.assign(y=y), "y")
    key = words(Figure(page_of(model), "roc").element)
    for k, name in enumerate(model.classes):
        assert f"{name}: AUC {metrics.roc_auc_score(y == name, model.held_out_predictions[:, k]):.3f}" in key


@pytest.mark.parametrize(
    "loss",
    [
        *("squared", "huber", "quantile", "logistic", "probit", "hinge2", "multinomial", "cox", "several"),
        *("poisson", "gamma", "tweedie", fpa.NegativeBinomial(2)),
    ],
    ids=lambda loss: loss if isinstance(loss, str) else "negative_binomial",
)
def test_every_loss_has_all_figures_and_the_same_page_after_saving(table, tmp_path, page_of, loss):
    first, arguments = [], {"target": "y", "loss": loss}
    if loss in ("logistic", "probit", "hinge2", "multinomial"):
        first, table["y"] = ["roc"], np.digitize(table.y, [0, 1] if loss == "multinomial" else [0])
    elif loss == "cox":
        first, table["y"], arguments["event"] = ["survival"], np.exp(table.y), np.arange(N) % 4 > 0
    elif loss == "several":
        first, arguments = ["calibration"], {"target": ["y", "e"]}
    elif loss not in ("squared", "huber", "quantile"):
        table["y"] = np.ceil(np.exp(table.y))
    model = fpa.fit(table, **arguments, folds=3)
    page = page_of(model)
    assert figures(page) == [*first, "calibration", "effects", "curve", "path"]
    assert not re.search(r"\b(nan|inf|None)\b|What this page lacks", ElementTree.tostring(page, "unicode"))
    model.save(tmp_path / "model.json")
    for again in (fpa.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert ElementTree.tostring(page_of(again)) == ElementTree.tostring(page)


def test_genotypes_name_their_alleles_and_leave_out_people_with_no_phenotype(rng, tmp_path, page_of):
    calls, ids = rng.binomial(2, 0.4, (N, 30)), [f"p{k}" for k in range(N)]
    variants = {
        "iid": ids,
        "sid": [f"rs{k}" for k in range(30)],
        "allele_1": ["T"] * 30,
        "allele_2": ["C"] * 30,
    }
    pytest.importorskip("bed_reader").to_bed(tmp_path / "g.bed", calls.astype(float), variants)
    people = pd.DataFrame({"IID": ids, "age": rng.normal(size=N)})
    people["ill"] = np.where(people.age + 2 * calls[:, 7] + rng.normal(size=N) > 1.5, "yes", "no")
    model = fpa.fit(tmp_path / "g.bed", "ill", phenotypes=people[20:], covariates="age")
    page = page_of(model)
    assert cells(page, "coefficients")["rs7"]["allele"] == "T"
    area = metrics.roc_auc_score(people.ill[20:] == "yes", model.held_out_predictions[20:])
    assert f"the model: AUC {area:.3f}" in words(page)


def test_names_and_levels_stay_text_and_the_page_loads_nothing(table, page_of):
    names = ["<b>a</b> & 'b'", 'x" y="1', "</svg></style><!--"]
    table = table.rename(columns={"a": names[0], "y": names[1]})
    table["kind"] = np.where(table.b > 0, names[2], "&lt;")
    table[names[1]] = np.where(table[names[1]] + 2 * (table.b > 0) > 1, "<i>", "a\x1bb")
    model = fpa.fit(table, names[1], covariates="kind")
    for page in (page_of(model), parse(model._repr_html_())):
        assert all(name in words(page) for name in (*names, "kind=&lt;"))
        assert not {"i", "script", "link", "img", "a"} & {element.tag for element in page.iter()}
        assert not any({"href", "src"} & element.attrib.keys() for element in page.iter())
        assert not re.search(r"url\(|@import|https?:", ElementTree.tostring(page, "unicode"))


def test_thousands_of_coefficients_give_a_short_page_that_holds_them(rng, page_of):
    X = rng.normal(size=(30, 5100))
    model = fpa.fit(X, X[:, 0] + rng.normal(size=30), l1_ratio=0, c=50, folds=3)
    page = page_of(model)
    shown, folded = (
        [row[0].text for row in body] for body in page.findall(".//*[@id='coefficients']//tbody")
    )
    assert shown[:-1] + folded == list(model.coefficients)[:5000]
    assert len(shown) == 31
    assert "These are 30 of 5100 rows" in words(page)
    assert len(parse(model._repr_html_()).findall(".//tr")) < 20


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_axes_hold_any_units(table, page_of, scale):
    model = fpa.fit(table.assign(y=(table.y + 1000) * scale), "y")
    p = model.held_out_predictions
    means = [p[g].mean() for g in tenths(p)]
    assert_allclose(Figure(page_of(model), "calibration").dots("y")[0], means, 1e-5)


@pytest.mark.parametrize(
    ("arguments", "drawn", "told"),
    [
        ({"c": 5}, ["calibration", "effects"], "Only one penalty level"),
        ({"c": 5, "folds": 0}, ["effects"], "No rows were held out"),
        ({"c": 1e9}, ["calibration"], "Only one penalty level"),
    ],
)
def test_a_page_says_what_it_lacks(table, page_of, arguments, drawn, told):
    page = page_of(fpa.fit(table, "y", **arguments))
    assert figures(page) == drawn
    assert told in words(page.find(".//*[@id='lacking']"))


@pytest.mark.parametrize("path", sorted(RELEASED.glob("**/saved/*.json")), ids=lambda path: path.stem)
def test_a_released_model_file_has_a_page(path, page_of):
    model = fpa.load(path)
    page = page_of(model)
    assert set(model.coefficients) <= set(cells(page, "coefficients"))
    lacking = words(page.find(".//*[@id='lacking']"))
    assert ("An earlier release" if path.stem.startswith("fit") else "fpa solve") in lacking
    assert (page.find(".//*[@id='scores']") is not None) == bool(model.scores)


def test_a_damaged_chart_is_named(table, tmp_path):
    fpa.fit(table, "y").save(tmp_path / "m.json")
    document = json.loads((tmp_path / "m.json").read_text())
    document["charts"]["curve"]["loss"]["mean"].pop()
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"the field 'curve' must be .* of one length"):
        fpa.load(tmp_path / "m.json")


def test_the_command_writes_the_page_with_no_extra_and_never_over_its_input(table, tmp_path, capsys):
    data, page = tmp_path / "t.csv", tmp_path / "r.html"
    table.to_csv(data, index=False)
    script = "import sys; sys.modules.update(pandas=None, matplotlib=None, sklearn=None)\n"
    script += "import fpa.cli; sys.exit(fpa.cli.main())"
    subprocess.run(
        [sys.executable, "-c", script, "fit", data, "--report", page], check=True, capture_output=True
    )
    assert figures(parse(page.read_text("utf-8"))) == ["calibration", "effects", "curve", "path"]
    assert main(["fit", str(data), "--report", str(data)]) == 1
    assert "is also an input" in capsys.readouterr().err


def test_intervals_and_stability_are_drawn_also_for_a_feature_that_is_not_selected(table, page_of):
    model = fpa.fit(table, "y", c=120, intervals=True, stability=20)
    page, found = page_of(model), model.table()
    assert "e" not in model.coefficients
    X = np.column_stack([table.drop(columns="y"), np.ones(N)])
    effects, rows = Figure(page, "effects"), cells(page, "coefficients")
    for name, x in zip("abcde", np.linalg.lstsq(X, table.y, rcond=None)[0], strict=False):
        spread, ends = table[name].std(ddof=0), found.loc[name, ["low", "high"]].to_numpy(float)
        assert_allclose(effects.dots(f"{name}: debiased", "x")[0], x * spread, atol=2e-3)
        assert_allclose(effects.line(f"{name}: 95% interval", "x")[0], ends * spread, atol=2e-3)
        printed = re.split(r" \(| to ", rows[name]["debiased estimate (95% interval)"].rstrip(")"))
        assert_allclose(list(map(value, printed)), [x, *ends], 6e-3)
    assert "assume that the rows are independent" in words(effects.element)
    stability = Figure(page, "stability")
    assert stability.line("b", "x")[0][1] == pytest.approx(found.stability["b"], abs=1e-3)
    assert "bound on false selections" in words(stability.element)
