"""A date is read where no doubt is left. Else a message names the cell and the flag."""

import datetime

import numpy as np
import pytest

import fpa
from fpa.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*gives the target away")

EPOCH = datetime.datetime(1970, 1, 1)
TIMES = [datetime.datetime(2009, 6, 18, 13, 5) + datetime.timedelta(hours=101 * k) for k in range(24)]


def days(time):
    return (time - EPOCH) / datetime.timedelta(days=1)


def fitted(style, times=TIMES, **keywords):
    """A model whose prediction is the days since 1970."""
    texts = [time.strftime(style) for time in times]
    y = [days(time) if "%M" in style else days(time) // 1 for time in times]
    noise = np.random.default_rng(0).normal(size=len(y))
    return fpa.fit({"noise": noise, "when": texts}, y, "squared", c=1e-6, folds=0, tol=1e-14, **keywords)


def read(model, *texts, **keywords):
    return model.predict({"when": texts, "noise": [0] * len(texts)}, **keywords).tolist()


def close(*times):
    return pytest.approx([days(datetime.datetime(*time)) for time in times], abs=1e-4)


@pytest.mark.parametrize(
    "style",
    [
        "%d%b%Y",
        "%d%b%Y:%H:%M:%S",
        "%d%b%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%Y, %I:%M:%S%p",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y%m%dT%H%M%SZ",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S UTC %Y",
        "%A, %B %d, %Y",
        "%b. %d, %Y at %I:%M %p",
        "%Y年%m月%d日",
    ],
)
def test_a_spelling_is_read_in_fit_and_in_predict(style):
    assert read(fitted(style), "2010-01-02 06:00") == close((2010, 1, 2, 6))
    time = (2009, 6, 18, 13, 5) if "%M" in style else (2009, 6, 18)
    assert read(fitted("%Y-%m-%d"), TIMES[0].strftime(style)) == close(time)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("18jun2009", (2009, 6, 18)),
        ("June 1st, 2009", (2009, 6, 1)),
        ("6/18/2009 12:05 AM", (2009, 6, 18, 0, 5)),
        ("6/18/2009 12:05 p.m.", (2009, 6, 18, 12, 5)),
        ("6/18/2009 1 PM", (2009, 6, 18, 13)),
        ("2009-06-18 13:05:00 +0200", (2009, 6, 18, 11, 5)),
        ("2009-06-18 13:05:00 CEST", (2009, 6, 18, 11, 5)),
        ("2009-06-18 13:05 PDT", (2009, 6, 18, 20, 5)),
        ("07/07/2009", (2009, 7, 7)),
        ("06.07.2009", (2009, 7, 6)),
    ],
)
def test_a_cell_has_its_time_in_utc(text, time):
    assert read(fitted("%Y-%m-%d"), text) == close(time)


def test_the_order_comes_from_the_flag_or_the_cells_or_the_fit():
    iso, american = fitted("%Y-%m-%d"), fitted("%m/%d/%Y")
    assert read(iso, "01/02/2009", "18/06/2009") == close((2009, 2, 1), (2009, 6, 18))
    assert read(american, "01/02/2009") == close((2009, 1, 2))
    assert read(american, "01/02/2009", dates="dmy") == close((2009, 2, 1))
    assert read(american, "01/02/2009", "18/06/2009") == close((2009, 2, 1), (2009, 6, 18))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["03/03/2009", "01/02/2009"], "row 2, column 'when': '01/02/2009' may have .* dates='dmy'"),
        (["18/06/09"], "row 1, column 'when': '18/06/09' has a year of two digits; pass dates="),
        (["18/06/2009", "19/06/2009", "06/20/2009"], "row 3, .* does not have the day first"),
        (["18/06/2009", "06/20/2009"], "row 2, .* does not have the day first"),
        (["2009-02-30"], "'2009-02-30' is not a date"),
        (["2009-06-18 13:05 IST"], "is not a date"),
    ],
)
def test_a_date_in_doubt_is_refused_by_predict(texts, message):
    with pytest.raises(ValueError, match=message):
        read(fitted("%Y-%m-%d"), *texts)


@pytest.mark.parametrize(
    ("style", "order"), [("%d/%m/%Y", "dmy"), ("%m/%d/%y", "mdy"), ("%d-%b-%y", "dmy"), ("%y.%m.%d", "ymd")]
)
def test_a_flag_settles_a_column_that_fit_leaves_out(style, order):
    times = [datetime.datetime(1995 + k, 1 + k % 12, 1 + 5 * k % 12) for k in range(24)]
    model = fitted(style, times)
    assert "when" not in model.coefficients
    assert "column 'when': '" in model.summary() and f"dates='{order}'" in model.summary()
    assert read(fitted(style, times, dates=order), times[1].strftime(style)) == close((1996, 2, 6))


def test_the_command_takes_the_flag(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fitted("%Y-%m-%d").save("m.json")
    (tmp_path / "t.csv").write_text("noise,when\n0,01/02/1970\n")
    assert main(["predict", "m.json", "t.csv"]) == 1
    assert (
        "line 2, column 'when': '01/02/1970' may have the day or the month first" in capsys.readouterr().err
    )
    assert main(["predict", "m.json", "t.csv", "--dates", "dmy"]) == 0
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(31, abs=0.01)
