"""Responses that a loss must refuse, and awkward ones that it must solve or end honestly on."""

import warnings
from dataclasses import replace

import numpy as np
import oracle
import pytest
from linear_models import assert_optimal, both_methods, every_family, make_family
from losses import Family

import fpa


def with_entry(array, place, value):
    array = np.array(array, dtype=float)
    array[place] = value
    return array


def solve(family, **changes):
    model = make_family(family)
    arguments = {"A": model.A, "b": model.b, "c": model.c, "loss": model.family.for_fpa()} | changes
    return fpa.LinearSolver(**arguments).run()


@pytest.mark.parametrize(
    ("family", "place", "value", "words"),
    [
        ("poisson", 7, -2, r"b\[7\] is -2"),
        ("tweedie", 7, -0.5, r"b\[7\] is -0.5"),
        ("negative binomial", 7, -1, r"b\[7\] is -1"),
        ("quantile", 7, np.nan, r"b\[7\] is nan"),
        ("probit", 7, 0, r"b\[7\] is 0, a third class"),
        ("gamma", 7, 0, r"b\[7\] is 0"),
        ("huber", 7, np.inf, r"b\[7\] is inf"),
        ("multinomial", 7, np.nan, r"b\[7\] is nan"),
        ("multi-task", (7, 2), np.nan, r"b\[7, 2\] is nan"),
        ("efron", (7, 0), np.nan, r"b\[7, 0\] is nan"),
        ("efron", (7, 1), 2, r"b\[7, 1\] is 2"),
        ("efron", (slice(None), 1), 0, "no event"),
        ("multinomial", slice(None), 1, "one class"),
    ],
)
def test_a_response_out_of_range_is_named_with_its_place(family, place, value, words):
    with pytest.raises(ValueError, match=words):
        solve(family, b=with_entry(make_family(family).b, place, value))


@pytest.mark.parametrize("start", [99, 3])
def test_a_stop_that_is_not_after_its_start_is_named(start):
    b = with_entry(np.tile([0, 3, 1], (60, 1)), (7, 0), start)
    with pytest.raises(ValueError, match=rf"\[7\b.*\b{start}\b"):
        solve("efron", b=b)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: {"loss": fpa.Tweedie(2)}, r"p is 2\b"),
        (lambda: {"loss": fpa.Tweedie(np.nan)}, "p is nan"),
        (lambda: {"loss": fpa.Huber(0)}, "delta is 0"),
        (lambda: {"loss": fpa.NegativeBinomial(0)}, "theta is 0"),
        (lambda: {"loss": fpa.NegativeBinomial(-1)}, "theta is -1"),
        (lambda: {"loss": fpa.NegativeBinomial(np.inf)}, "theta is inf"),
        (lambda: {"loss": fpa.Quantile(0)}, r"q is 0; it must be in \(0, 1\)"),
        (lambda: {"loss": fpa.Quantile(1)}, r"q is 1\b"),
        (lambda: {"loss": fpa.Quantile(np.nan)}, "q is nan"),
        (lambda: {"loss": fpa.Quantile("half")}, "q is 'half'"),
        (lambda: {"loss": fpa.Quantile(0.5, 0)}, "width is 0"),
        (lambda: {"loss": fpa.Quantile(0.5, np.nan)}, "width is nan"),
        (lambda: {"loss": fpa.Quantile()}, "Quantile.*'q'"),
        (lambda: {"loss": "quantile"}, r"fpa.Quantile\(q\)"),
        (lambda: {"loss": fpa.Cox("exact")}, "ties.*exact"),
        (lambda: {"loss": "poison"}, "poison.*poisson"),
        (lambda: {"penalty": fpa.MCP(1)}, r"gamma is 1\b"),
        (lambda: {"penalty": fpa.SCAD(2)}, r"gamma is 2\b"),
        (lambda: {"l1_ratio": 1.5}, "l1_ratio is 1.5"),
        (lambda: {"l1_ratio": np.nan}, "l1_ratio is nan"),
        (lambda: {"offset": with_entry(np.zeros(60), 7, np.nan)}, r"offset\[7\] is nan"),
        (lambda: {"offset": np.zeros(59)}, "offset.*59"),
        (lambda: {"b": np.ones((60, 2))}, r"\bb\b.*2"),
        (lambda: {"c": None}, r"\bc\b"),
    ],
)
def test_a_parameter_out_of_range_is_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve("poisson", **make())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: {"loss": fpa.Cox(strata=[1, 2])}, r"strata.*\b2\b"),
        (lambda: {"b": np.ones(60)}, "time.*event"),
        (lambda: {"b": np.ones((60, 4))}, "time.*event"),
    ],
)
def test_what_a_cox_model_cannot_take_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        solve("efron", **make())


def test_a_cox_model_has_no_intercept():
    assert solve("efron", fit_intercept=True).intercept == 0


def test_an_offset_that_overflows_the_loss_is_named():
    with pytest.raises(ValueError, match=r"offset.*overflows"):
        solve("poisson", offset=np.full(60, 800))


@every_family
def test_an_entry_of_A_that_is_not_finite_is_named(family):
    for standardize in (False, True):
        with pytest.raises(ValueError, match=r"A\[7, 3\] is nan"):
            solve(family, A=with_entry(make_family(family).A, (7, 3), np.nan), standardize=standardize)


def awkward_models():
    poisson, cox, classes = map(make_family, ("poisson", "efron", "multinomial"))
    level = np.arange(60) < 15
    A = np.column_stack([level, poisson.A])
    yield "a level with no counts", replace(poisson, A=A, b=poisson.b * ~level, c=poisson.c / 100)
    for family, power in (("poisson", 1), ("gamma", 0), ("tweedie", 0.6)):
        for unit in (1e9, 1e-9):
            model = make_family(family)
            yield f"{family} near {unit:g}", replace(model, b=unit * model.b, c=model.c * unit**power)
    counts, quantile, probit = map(make_family, ("negative binomial", "quantile", "probit"))
    for theta in (1e-3, 1e12):
        yield (
            f"theta of {theta:g}",
            replace(counts, loss=Family("negative_binomial", theta), c=counts.c * min(theta, 1)),
        )
    yield "overdispersed counts near 1e9", replace(counts, b=1e9 * counts.b)
    for q, width in ((0.001, 0.6), (0.999, 0.6), (0.5, 1e-3), (0.3, 1e3)):
        loss, c = Family("quantile", (q, width)), quantile.c * min(q, 1 - q, 1 / width)
        yield f"the quantile {q} over {width:g}", replace(quantile, loss=loss, c=c)
    yield "a quantile with a wild outlier", replace(quantile, b=with_entry(quantile.b, 0, 1e7))
    yield "probit, nearly separable", replace(probit, b=np.sign(probit.A[:, 0]), c=1e-3)
    far = probit.options | {"offset": with_entry(np.zeros(60), 0, -80 * probit.b[0])}
    yield "probit with a row far on the wrong side", replace(probit, options=far)
    yield "counts near 1e9, no intercept", replace(poisson, b=1e9 * poisson.b, c=1e9, options={})
    yield "huber far from zero", replace(make_family("huber"), b=make_family("huber").b + 1e6)
    yield (
        "an offset far from the counts",
        replace(poisson, options=poisson.options | {"offset": np.full(60, 300)}),
    )
    yield "a death at time 0", replace(cox, b=with_entry(cox.b, 0, [0, 1]))
    yield "all times tied", replace(cox, b=with_entry(cox.b, (slice(None), 0), 5))
    yield "one death", replace(cox, b=with_entry(cox.b, (slice(None), 1), np.arange(60) == 0), c=0.3)
    yield "deaths in a column's order", replace(cox, b=np.column_stack([cox.A[:, 0], np.ones(60)]), c=0.1)
    yield "a class of one row", replace(classes, b=with_entry(classes.b, 0, 9))
    yield "separable classes", replace(classes, b=classes.A[:, :3].argmax(axis=1), c=1e-3)


AWKWARD = dict(awkward_models())


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_response_is_solved(name):
    assert_optimal(AWKWARD[name], AWKWARD[name].solver(time_limit=60).run())


def without_a_minimum():
    yield "no counts", replace(make_family("poisson"), b=np.zeros(60))
    for name in ("separable classes", "deaths in a column's order"):
        yield name, replace(AWKWARD[name], c=0.0)
    model = AWKWARD["a level with no counts"]
    yield "a free level", replace(model, options=model.options | {"penalty_weight": np.arange(13) > 0})


@pytest.mark.parametrize("name", dict(without_a_minimum()))
@both_methods
def test_a_minimum_at_infinity_ends_honestly_and_nothing_overflows(name, method):
    model = dict(without_a_minimum())[name]
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model.solver(
            method=method, time_limit=60, max_iter=2000 if method == "paper" else None
        ).run()
    assert result.status != "time_limit"
    assert np.isfinite([*result.x.ravel(), *np.ravel(result.intercept), result.objective]).all()
    assert result.converged != bool(caught)
    gain = oracle.descent(model, result.x, result.intercept)
    assert not gain > result.gap + model.rounding(result.x, result.intercept)
    assert not result.converged or gain <= 1e-6 * model.objective(0 * result.x)


def test_a_class_without_weight_gets_no_coefficients_though_some_are_unpenalised():
    for seed in range(20):
        A = np.random.default_rng(seed).normal(size=(4, 30)) * np.geomspace(0.01, 100, 30)
        options = {"sample_weight": [1, 1, 0.2, 0], "penalty_weight": np.arange(30) % 7, "grouped": True}
        solver = fpa.LinearSolver(
            A, [0, 1, 0, 2], 0.1, "multinomial", fit_intercept=True, standardize=True, tol=1e-12, **options
        )
        solver._warn = False
        result = solver.run(np.ones((30, 3)))
        assert not result.x[:, 2].any()
        assert list((A @ result.x + result.intercept).argmax(axis=1)[:3]) == [0, 1, 0]
