"""PLINK's conventions: its marks of a gap, families, variants that share an id, and choosing variants."""

import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genotypes import pack
from numpy.testing import assert_allclose

import fpa
from fpa._tables import _genotypes
from fpa.cli import main

RNG = np.random.default_rng(0)
N, VARIANTS = 101, 12
CALLS = RNG.binomial(2, np.r_[RNG.uniform(0.3, 0.6, 9), 0.04, 0.1, 0.96], (N, VARIANTS))
AGE = RNG.integers(30, 70, N).astype(float)
Y = CALLS[:, [0, 1, 2, 3, 9]] @ [1, -1, 0.5, 1, 2] + AGE / 5 + RNG.normal(size=N) / 3
IDS = [f"p{i}" for i in range(N)]
TABLE = pd.DataFrame({"FID": [f"f{i // 2}" for i in range(N)], "IID": IDS, "age": AGE, "y": Y})
BIM = [f"1 rs{j} 0 {j + 1} A G" for j in range(VARIANTS)]
EXACT = {"c": 2, "folds": 0, "tol": 1e-12}


def write(stem, calls=CALLS, bim=BIM, people=TABLE, rest="0 0 0 -9"):
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + pack(calls.T).tobytes())
    Path(f"{stem}.bim").write_text("\n".join(bim))
    pairs = zip(people.FID, people.IID, strict=True)
    Path(f"{stem}.fam").write_text("".join(f"{family} {person} {rest}\n" for family, person in pairs))
    return f"{stem}.bed"


def fit(table=TABLE, bed="g.bed", target="y", **keywords):
    return fpa.fit(bed, target, phenotypes=table, **EXACT | keywords)


def assert_same(model, expected):
    assert model.coefficients == pytest.approx(expected.coefficients, abs=1e-5)
    assert model.intercept == pytest.approx(expected.intercept, abs=1e-4)


@pytest.fixture(autouse=True)
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("g")

    def run(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return run


def marked(column, mark, table=TABLE):
    return table.assign(**{column: table[column].where(table.index % 10 > 0, mark)})


@pytest.mark.filterwarnings("ignore:.*(gap|missing)")
@pytest.mark.parametrize("column", ["age", "site"])
def test_minus_nine_in_a_covariate_is_a_gap(column):
    table = TABLE.assign(site=np.where(AGE > 50, "north", "south"))
    marked(column, -9, table).to_csv("marks.txt", sep=" ", index=False)
    marked(column, np.nan, table).to_csv("gaps.csv", index=False)
    model, expected = (fit(path, covariates=column) for path in ("marks.txt", "gaps.csv"))
    assert_same(model, expected)
    assert f"read -9 in column '{column}' as missing, as PLINK does: 11 rows" in model.summary()
    assert_allclose(*(model.predict("g.bed", phenotypes=path) for path in ("marks.txt", "gaps.csv")))


def test_minus_nine_in_an_event_leaves_the_person_out_and_the_table_as_it_was():
    table = marked("dead", -9, TABLE.assign(dead=(AGE > 40) * 1.0))
    assert_same(fit(table, event="dead"), fit(table[table.dead >= 0], event="dead"))
    assert (table.dead == -9).sum() == 11


def test_predict_does_not_score_a_target_that_plink_calls_missing(command):
    status = TABLE.assign(y=1 + (np.median(Y) < Y))
    for table, mark in ((TABLE, -9), (status, -9), (status, 0)):
        fit(table).save("m.json")
        marked("y", mark, table).to_csv("p.csv", index=False)
        _, notes = command("predict m.json g.bed --phenotypes p.csv")
        assert "90 rows" in notes and f"read {mark} in column 'y' as missing" in notes


def test_0_beside_controls_and_cases_is_a_gap_unless_overruled():
    table = marked("y", 0, TABLE.assign(y=1 + (np.median(Y) < Y)))
    model = fit(table)
    assert model.classes == [1, 2] and "loss='multinomial' keeps 0" in model.summary()
    assert_same(model, fit(table[table.y > 0]))
    assert fit(table, loss="multinomial").classes == [0, 1, 2]
    assert "101 people" in fit(table, loss="squared").summary()
    assert fit(table.assign(y=table.y // 2)).classes == [0, 1]


@pytest.mark.parametrize("title", ["FID", "family", "kin"])
def test_a_namesake_of_another_family_is_another_person(title):
    strangers = TABLE[:10].assign(FID="other", y=100.0)
    for table, own in (
        (pd.concat([strangers, TABLE]), TABLE),
        (pd.concat([strangers, TABLE[10:]]), TABLE[10:]),
    ):
        assert_same(fit(table.rename(columns={"FID": title})), fit(own.drop(columns="FID")))


def test_families_count_only_where_both_files_have_them():
    for none in ("0", IDS):
        assert_same(fit(TABLE.assign(FID=none)), fit())
        assert_same(fit(bed=write("h", people=TABLE.assign(FID=none))), fit())
    with pytest.raises(ValueError, match="none of the pairs of family and id"):
        fit(TABLE.assign(FID="other"))


def test_the_family_is_printed_where_ids_repeat(command):
    table = TABLE.assign(IID=[f"p{i % 2}" for i in range(N)])
    model = fit(table[::-1], write("h", people=table))
    assert_same(model, fit())
    model.save("m.json")
    printed = pd.read_csv(io.StringIO(command("predict m.json h.bed")[0]))
    assert (list(printed.family), list(printed.row)) == (list(table.FID), list(table.IID))
    with pytest.raises(ValueError, match="'f0 p0' is listed twice"):
        fit(pd.concat([table, table[:1]]), "h.bed")


def test_values_beside_a_table_in_another_order_get_a_warning():
    with pytest.warns(UserWarning, match=r"weights are taken in the order of g\.fam"):
        fit(TABLE[::-1], weights=AGE)


@pytest.mark.parametrize("order", [[3, 2, 1, 0], [1, 0, 2, 3], [2, 3, 0, 1]])
def test_an_insertion_is_not_taken_for_the_deletion_at_its_position(order):
    bim = np.array(["1 v 0 5 A AT", "1 v 0 5 AT A", *BIM[2:4]])
    model = fit(bed=write("h", CALLS[:, [5, 0, 1, 2, 3]], [BIM[5], *bim]), ignore="rs5")
    x = np.array(list(model.coefficients.values()))
    assert len(x) == 4
    assert_allclose(model.predict(write("k", CALLS[:, order], bim[order])), model.predict("h.bed"))


@pytest.mark.parametrize("other", ["1 v 0 5 AT A", "1 v 0 6 A AT"])
def test_a_variant_that_is_lacking_is_not_replaced_by_its_namesake(other):
    calls = np.c_[CALLS[:, 0], np.ones(N, int), CALLS[:, 1:4]]  # The namesake is constant, so not selected.
    bim = ["1 v 0 5 A AT", other, *BIM[1:4]]
    fit(bed=write("h", calls, bim)).save("m.json")
    model = fpa.load("m.json")
    with pytest.warns(UserWarning, match="lacks 1 of the model's 4 variants"):
        found = model.predict(write("k", calls[:, 1:], bim[1:]))
    own = model.coefficients["v"] * (CALLS[:, 0] - CALLS[:, 0].mean())
    assert_allclose(found, model.predict("h.bed") - own)


def test_a_chromosome_is_matched_however_it_is_spelt():
    def unnamed(stem, chromosomes):
        return write(stem, CALLS[:, :4], [f"{name} . 0 7 A G" for name in chromosomes.split()])

    model = fit(bed=unnamed("h", "X Y MT 1"))
    for spelling in ("23 24 26 1", "chrX chrY chrM chr1"):
        assert_allclose(model.predict(unnamed("k", spelling)), model.predict("h.bed"))


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ("1 rs8 0 1 A G", "repeated"),
        ("1 . 0 1 A G", "missing"),
        ("MT m 0 1 A G", "half"),
        ("24 y 0 1 A G", "half"),
    ],
)
def test_weights_that_plink2_would_not_reproduce_get_a_warning(first, message):
    calls = np.where(np.arange(VARIANTS) == 8, 0, CALLS)
    with pytest.warns(UserWarning, match=message):
        fit(bed=write("h", calls, [first, *BIM[1:]])).save_plink_weights("w.txt")
    with warnings.catch_warnings(action="error"):
        fit(bed=write("k", calls, ["X x 0 1 A G", *BIM[1:]])).save_plink_weights("w.txt")


def test_genotypes_side_by_side_must_have_their_people_in_one_order():
    G = fpa.read_bed("g.bed")
    for people in (TABLE[::-1], TABLE.assign(FID=TABLE.FID[::-1].to_numpy())):
        other = write("h", people=people)
        with pytest.raises(ValueError, match=r"g\.fam and h\.fam must list the same people .* person 1 is"):
            fpa.hstack([fpa.hstack([AGE, G]), fpa.read_bed(other)])
        with pytest.raises(ValueError, match="same people"):
            fit(bed=["g.bed", other])
    with pytest.raises(ValueError, match="index, in another order"):
        fpa.hstack([TABLE.set_index("IID").age[::-1], G])
    without_families = fpa.read_bed(write("k", people=TABLE.assign(FID="0")))
    assert fpa.hstack([TABLE.set_index("IID").age, G, without_families]).shape == (N, 25)


@pytest.mark.parametrize("copied", [True, False])
@pytest.mark.parametrize(
    ("keywords", "kept"),
    [
        ({"ignore": ["rs1", "rs3,rs4", "FID"]}, [0, 2, *range(5, 12)]),
        ({"variants": ["rs9", "rs1", "rs2"]}, [1, 2, 9]),
        ({"variants": "list.txt", "ignore": "rs2"}, [1, 9]),
        ({"min_maf": 0.07}, [*range(9), 10]),
    ],
)
def test_variants_that_are_left_out_are_as_if_not_in_the_file(keywords, kept, copied, monkeypatch):
    monkeypatch.setattr(_genotypes, "_COPIED_BYTES", 1 << 20 if copied else 0)
    Path("list.txt").write_text("rs1\nrs2\nrs9\n")
    model = fit(covariates="age", **keywords)
    assert_same(model, fit(bed=write("h", CALLS[:, kept], [BIM[j] for j in kept]), covariates="age"))
    assert f"{len(kept)} variants" in model.summary()


def test_the_frequency_is_that_of_the_calls_of_the_people_who_are_fitted():
    calls = CALLS.copy()
    calls[:, 0] = np.r_[[2] * 21, [1] * 10, [-1] * 30, [0] * 40]  # 10 copies in the last 80 people's 50 calls
    table = TABLE.assign(y=Y + 5 * (calls[:, 0] == 1))[21:]
    assert "rs0" in fit(table, write("h", calls), min_maf=0.1).coefficients
    assert "rs0" not in fit(table, "h.bed", min_maf=0.101).coefficients


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ignore": ["rs7", "nonsense"]}, "'nonsense' is no variant"),
        ({"ignore": "age", "covariates": "age"}, "both a covariate and ignored"),
        ({"variants": "absent.txt"}, "none of the variants 'absent.txt'"),
        ({"variants": []}, "no variant of it is listed"),
        ({"min_maf": 5}, "from 0 to 0.5"),
        ({"min_maf": 0.2, "variants": "rs9"}, "none of its 12 variants is left"),
        ({"bed": ["g.bed", "./g.bed"]}, "given twice"),
        ({"bed": ["g.bed", "p.csv"]}, "not 'p.csv'"),
        ({"bed": TABLE, "table": None, "min_maf": 0.1}, "go with a .bed file"),
    ],
)
def test_a_bad_choice_of_variants_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        fit(**keywords)


def test_listed_variants_that_the_file_lacks_get_a_warning():
    with pytest.warns(UserWarning, match="lacks 1 of the 2 variants listed: 'rs99'"):
        assert list(fit(variants=["rs0", "rs99"]).coefficients) == ["rs0"]


def test_several_files_are_one_study(command):
    beds = [write("a", CALLS[:, :2], BIM[:2]), write("b", CALLS[:, 2:], BIM[2:])]
    expected = fit(covariates="age", min_maf=0.07)
    assert_same(fit(bed=beds), fit())
    assert_same(fit(bed=[fpa.read_bed("g.bed")[:, 2:], Path("a.bed")]), fit())
    TABLE.to_csv("p.csv", index=False)
    flags = "--phenotypes p.csv --target y --covariates age --min-maf 0.07 -c 2 --tol 1e-12"
    command(f"fit a.bed b.bed {flags} --variants {','.join(f'rs{j}' for j in range(11))} -o m.json")
    assert_same(fpa.load("m.json"), expected)
    printed = pd.read_csv(io.StringIO(command("predict m.json b.bed a.bed --phenotypes p.csv")[0]))
    assert_allclose(printed.prediction, expected.predict("g.bed", phenotypes=TABLE), rtol=1e-5)
    assert "is also an input" in command("fit a.bed b.bed -o b.bim", status=1)[1]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("FID IID age y", "{}\t{}\t{}\t{}"),
        ("#FID\tIID\tage\ty", "{} {} {} {}"),
        ("FID IID\tage\ty", "{} {}\t{}\t{}"),
        ("FID IID age y note", "{}\t{}\t{}\t{}\tseen in May"),
    ],
)
def test_phenotypes_may_mix_blanks_and_tabs(header, row):
    Path("p.txt").write_text("\n".join([header, *(row.format(*cells) for cells in TABLE.to_numpy())]))
    assert_same(fit("p.txt", covariates="age"), fit(covariates="age"))


@pytest.mark.parametrize("separator", [" ", "\t", ","])
@pytest.mark.parametrize("columns", [["FID", "IID", "y"], ["IID", "y"]])
def test_text_phenotypes_need_no_header(columns, separator):
    table = TABLE.assign(y=np.where(np.median(Y) < Y, "case", "control"))[columns]
    for header in (False, True):
        table.to_csv("p.txt", sep=separator, index=False, header=header)
        assert_same(fit("p.txt", target=len(columns)), fit(table))


@pytest.mark.parametrize("first", ["f0 p0 NA", "f0 p0 -9", "f9 q9 case", "family person case"])
def test_the_first_row_of_phenotypes_may_be_a_gap_a_stranger_or_a_header_like_a_value(first):
    table = TABLE.assign(y=np.where(np.median(Y) < Y, "case", "control"))[["FID", "IID", "y"]][1:]
    Path("p.txt").write_text(f"{first}\n{table.to_csv(sep=' ', index=False, header=False)}")
    model = fit("p.txt", target=3)
    assert_same(model, fit(table))
    assert ("target      case" in model.summary()) == first.startswith("family")


def test_columns_past_the_sixth_are_passed_over():
    write("h", bim=[f"{line} note" for line in BIM], rest="0 0 1 {} 7")
    lines = Path("h.fam").read_text().splitlines()
    Path("h.fam").write_text("\n".join(line.format(y) for line, y in zip(lines, Y, strict=True)))
    model = fpa.fit("h.bed", **EXACT)
    assert_same(model, fit())
    assert_allclose(model.predict("h.bed"), model.predict("g.bed"))


def test_a_pickle_names_the_file_that_was_opened(monkeypatch):
    G = fpa.read_bed("g.bed")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    write("g", 2 - CALLS)
    assert_allclose(pickle.loads(pickle.dumps(G[:, 1:])) @ np.eye(VARIANTS - 1), CALLS[:, 1:])
