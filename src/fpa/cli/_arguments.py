"""The command line."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import fpa
import fpa_ext
from fpa._tables._losses import flag_of
from fpa.files._errors import from_system

DEFAULT_FOLDS = 5
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", ".": ".", "comma": ",", ",": ","}
# By flag: the loss that it belongs to, and the parameter.
PARAMETERS = {
    flag_of(p.name): (family.name, p) for family in fpa_ext._families.values() for p in family.parameters
}
_SCORES = list(dict.fromkeys(score for family in fpa_ext._families.values() for score in family.scores))
# The flags whose values are looked for in a file. An ASCII locale does not decode them.
_NAMES = {"target", "event", "exposure", "weights", "row_names", "positive", "sheet", "missing"}
_NAMES |= {"ignore", "keep", "categorical", "covariates", "start", "strata", "cluster", "forward", "cv"}
_NAMES |= {"intervals", "shapes", "interactions", "increasing", "decreasing"}
_EXAMPLES = """examples:
  fpa fit houses.csv --target price -o model.json --report report.html
  fpa predict model.json new_houses.csv -o prices.csv
  fpa solve train.svm.gz --loss logistic -c 2.5 --json
"""


def _at_least(kind: type, least: int) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < (2**31 if kind is int else math.inf):
            what = (
                f"a whole number from {least} to {2**31 - 1}" if kind is int else f"a number from {least} up"
            )
            raise argparse.ArgumentTypeError(f"must be {what}, not {text!r}")
        return value

    return convert


def _delimiter(text: str) -> str:
    text = _DELIMITER_NAMES.get(text, from_system(text))
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, not {text!r}")
    return text


def _decimal(text: str) -> str:
    if text not in _DECIMAL_NAMES:
        raise argparse.ArgumentTypeError(f"must be point or comma, not {text!r}")
    return _DECIMAL_NAMES[text]


def _folds(text: str) -> int | str:
    return _at_least(int, 0)(text) if re.fullmatch(r"[-+]?[\d.]*", text) else text


def _numbers(text: str) -> list[float]:
    return list(map(_at_least(float, 0), text.split(",")))


def _add_file(parser: argparse.ArgumentParser, genotypes: bool = True) -> None:
    formats = (
        "CSV, Excel, Parquet, Feather, Stata, SPSS, SAS, LIBSVM, Matrix Market, .npy or .npz, "
        "compressed or not; - for standard input"
    )
    formats += "; or one or more PLINK .bed files" * genotypes
    parser.add_argument("files", nargs="+" if genotypes else 1, metavar="FILE", help=formats)
    add = parser.add_argument_group("reading FILE (each is detected unless given)").add_argument
    add("--format", choices=("csv", "libsvm"), help="of a text file")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1250 or shift_jis")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="CSV: one character, tab or space")
    add("--decimal", type=_decimal, metavar="{point,comma}", help="CSV: the decimal mark")
    add("--header", type=_at_least(int, 0), metavar="LINE", help="CSV: the line with the names; 0 for none")
    add("--index-base", type=int, choices=(0, 1), help="LIBSVM: the index of the first column")
    add(
        "--missing", action="append", default=[], metavar="TEXT", help="a further mark of a gap, such as -999"
    )
    add("--sheet", metavar="NAME", help="of a workbook, or its number from 1")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--codes", action="store_true", help="Stata and SPSS: read the codes, and not their value labels")
    add("--transpose", action="store_true", help="the file has a column for each sample")


def _add_columns(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    data = parser.add_argument_group(
        "columns (each by name, or by number from 1; several with commas between)"
    )
    add = data.add_mutually_exclusive_group().add_argument
    add("--target", metavar="COLUMNS", help="default: the one named y, target or label, else the last")
    add("--target-file", metavar="FILE", help="a file with one target value for each row")
    add = data.add_argument
    add("--event", metavar="COLUMN", help="for survival: whether the time in --target ends in an event")
    add("--exposure", metavar="COLUMN", help="for counts: the time at risk, or the like")
    add("--ignore", action="append", default=[], metavar="COLUMNS", help="to leave out")
    return add


def _add_model(parser: argparse.ArgumentParser, default_loss: str) -> Callable[..., Any]:
    add = parser.add_argument_group("model: the sum of the losses, plus c times the penalty").add_argument
    losses = list(fpa_ext._families)
    add("--loss", choices=losses, metavar="NAME", help=f"{', '.join(losses)} (default: {default_loss})")
    for flag, (loss, parameter) in PARAMETERS.items():
        usual = "" if parameter.usual is None else f" (default: {parameter.usual:g})"
        add(f"--{flag}", type=_at_least(float, 0), help=f"of the {loss} loss{usual}")
    add("--ties", choices=("efron", "breslow"), help="of the cox loss (default: efron)")
    add("--penalty", choices=("mcp", "scad"), help="a nonconvex penalty in place of the Lasso's")
    add("-c", type=_at_least(float, 0), help="the penalty level (default: by cross-validation)")
    add("--one-se", action="store_true", help="choose the largest c within one standard error of the best")
    add("--seed", type=_at_least(int, 0), default=0, metavar="N", help="of the folds (default: 0)")
    return add


def _add_solver_and_output(parser: argparse.ArgumentParser, json: str, plot: str) -> Callable[..., Any]:
    add = parser.add_argument_group("solver").add_argument
    methods = "auto (the default) or paper; for the plain Lasso also fista, grock, gauss-seidel or admm"
    add("--method", default="auto", metavar="NAME", help=methods)
    add("--tol", type=_at_least(float, 0), help="stop at gap <= TOL * objective (default: 1e-6)")
    add("--max-iter", type=_at_least(int, 0), metavar="N", help="iterations for each solve")
    add(
        "--time-limit",
        type=_at_least(float, 0),
        metavar="SECONDS",
        help="for the solve or the cross-validation",
    )
    add("--threads", type=_at_least(int, 1), metavar="N", help="default: all that the process may use")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help=f"print {json} as JSON")
    add("-o", "--output", metavar="MODEL", help="save the model, for fpa predict")
    add("--plot", metavar="IMAGE", help=f"save the cross-validation curve and the path{plot}")
    return add


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = _add_columns(parser)
    add("--weights", metavar="COLUMN", help="of the rows")
    add("--row-names", metavar="COLUMN", help="that names the rows")
    add("--categorical", action="append", default=[], metavar="COLUMNS", help="to read as levels")
    add("--keep", action="append", default=[], metavar="COLUMNS", help="to use, though they look like ids")
    add("--positive", metavar="VALUE", help="the positive class, or the value that marks an event")
    add("--covariates", action="append", default=[], metavar="COLUMNS", help="to fit without a penalty")
    add("--start", metavar="COLUMN", help="for survival: when a row comes to be at risk")
    add("--strata", metavar="COLUMN", help="for survival: groups with baseline hazards of their own")
    add = _add_model(parser, "from the target")
    ratios = "below 1, an elastic net; several are tuned on the same folds (default: 1)"
    add("--l1-ratio", type=_numbers, default=[1.0], metavar="R,R,...", help=ratios)
    add("--whole-factors", action="store_true", help="a factor's levels enter or leave together")
    add(
        "--relax",
        action="store_true",
        help="tune a blend with the unpenalised refit on the selected features",
    )
    add = parser.add_argument_group("curves and pairs").add_argument
    shapes = "learn a curve in place of a slope (default: for all numbers and ordered factors)"
    add("--shapes", action="append", nargs="?", default=[], metavar="COLUMNS", help=shapes)
    pairs = "find at most N pairs of columns, or add these"
    add("--interactions", action="append", default=[], metavar="N|A:B,...", help=pairs)
    add("--increasing", action="append", default=[], metavar="COLUMNS", help="whose effect may only rise")
    add("--decreasing", action="append", default=[], metavar="COLUMNS", help="whose effect may only fall")
    add = parser.add_argument_group("inference").add_argument
    add(
        "--stability",
        type=_at_least(int, 2),
        metavar="B",
        help="how often B half-samples select each feature",
    )
    intervals = "95%% intervals and p-values that allow for the selection (default: of all columns)"
    add("--intervals", action="append", nargs="?", default=[], metavar="COLUMNS", help=intervals)
    add = parser.add_argument_group("folds").add_argument
    folds = "their number (default: 10), or the name of a column of labels"
    add("--folds", "--cv", dest="cv", type=_folds, metavar="K|COLUMN", help=folds)
    add("--cluster", metavar="COLUMN", help="such as the patient, whose rows stay in one fold")
    add("--forward", metavar="COLUMN", help="of times: score each fold on rows later than its training rows")
    add("--score", choices=_SCORES, help="what chooses c (default: loss)")
    add("--nested", type=_at_least(int, 2), metavar="K", help="score the whole procedure on K outer folds")
    add = _add_solver_and_output(parser, "the model", "")
    add("--report", metavar="HTML", help="save one page with the scores, decisions, coefficients and figures")
    add = parser.add_argument_group("genotypes, if FILE ends in .bed").add_argument
    add("--phenotypes", metavar="TABLE", help="with the people's ids, the target and the covariates")
    add("--min-maf", type=float, metavar="F", help="leave out variants with a lower minor-allele frequency")
    add("--variants", metavar="FILE|IDS", help="use only these: a file of ids, or ids with commas between")
    add("--plink-weights", metavar="FILE", help="save the variants' weights, for plink2 --score")
    _add_file(parser)


def _add_solve(parser: argparse.ArgumentParser) -> None:
    add = _add_columns(parser)
    add(
        "--groups", metavar="FILE|N", help="a file with a group label for each feature, or runs of N features"
    )
    add = _add_model(parser, "squared")
    add(
        "--l1-ratio",
        type=_at_least(float, 0),
        default=1.0,
        metavar="R",
        help="below 1, an elastic net (default: 1)",
    )
    add("--cv", type=_at_least(int, 0), metavar="K", help=f"the number of folds (default: {DEFAULT_FOLDS})")
    add(
        "--standardize",
        "--standardise",
        action="store_true",
        help="scale each feature to standard deviation 1",
    )
    add(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="fit one (the default), or not",
    )
    _add_solver_and_output(parser, "the result", "; with -c, the convergence")
    _add_file(parser, genotypes=False)


def _check_model(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    if args.one_se and args.c is not None:
        parser.error("argument --one-se: not allowed with argument -c")
    if args.command == "solve" and args.cv is not None and args.c is not None:
        parser.error("argument --cv: not allowed with argument -c")
    if args.cv == 1 or (args.cv == 0 and args.c is None):
        parser.error(f"argument --cv: must be a whole number from 2, not {args.cv}")
    if args.cv == 0 and args.plot is not None:
        parser.error("argument --plot: not allowed with --cv 0")
    if args.output == "-":
        parser.error("argument -o/--output: must name a file; --json prints the result")
    if getattr(args, "report", None) == "-":
        parser.error("argument --report: must name a file")
    for flag, loss in {"ties": "cox", **{flag: loss for flag, (loss, _) in PARAMETERS.items()}}.items():
        if getattr(args, flag) is not None and args.loss != loss and not (loss == "cox" and args.event):
            parser.error(f"argument --{flag}: goes with --loss {loss}")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="fpa",
        description="Fit sparse linear models to data files.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # Or each new flag could break a script.
    )
    parser.add_argument("--version", action="version", version=f"fpa {fpa.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, summary: str, usage: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, usage=usage, allow_abbrev=False)

    add_command("demo", "solve an instance from the paper, and a real data set")
    fit = add_command(
        "fit", "from a table to a cross-validated model", "fpa fit FILE --target COLUMN [options]"
    )
    _add_fit(fit)
    solve = add_command(
        "solve", "solve the problem that a file of numbers gives", "fpa solve FILE [-c C | --cv K] [options]"
    )
    _add_solve(solve)
    predict = add_command("predict", "apply a saved model to a file", "fpa predict MODEL FILE [options]")
    predict.add_argument("model", metavar="MODEL", help="from fpa fit or fpa solve")
    predict.add_argument("-o", "--output", metavar="CSV", help="default: standard output")
    predict.add_argument(
        "--times", type=_numbers, metavar="T,T,...", help="cox: also the survival up to these"
    )
    predict.add_argument("--phenotypes", metavar="TABLE", help="for a .bed file: the people's covariates")
    _add_file(predict)
    config = add_command("config", "print the flags that build a C++ program against libfpa")
    config.add_argument("--cflags", action="store_true", help="the compiler's flags")
    config.add_argument("--libs", action="store_true", help="the linker's flags")

    args = parser.parse_args(argv)
    for key in vars(args).keys() & _NAMES:
        if isinstance(value := getattr(args, key), str | list):
            setattr(
                args,
                key,
                from_system(value)
                if isinstance(value, str)
                else [name and from_system(name) for name in value],
            )
    if "files" in args:
        args.file = args.files[0]
        if args.files[1:] and not any(path.lower().endswith(".bed") for path in args.files):
            parser.error(f"unrecognized arguments: {' '.join(args.files[1:])}")
    if args.command == "config" and not (args.cflags or args.libs):
        config.error("pass --cflags, --libs or both")
    if args.command in ("fit", "solve"):
        _check_model(fit if args.command == "fit" else solve, args)
    return args
