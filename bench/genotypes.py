"""Paths straight from a PLINK file: ``python bench/genotypes.py [large] [peers] [growth] [--shrink 10]``.

large   50,000 people x 200,000 variants and 10 covariates: time in passes over the file, and our own memory
peers   a size that they can hold, against adelie's snp_unphased and glmnet on the unpacked matrix
growth  ten times the people, or the variants

Each is a standardised 50-level path with an intercept, which ends at a given number of selected variants. An
untimed search finds that last level. The genotypes are simulated, with linkage and 1% missing calls, and stay
in the cache. A pass is one product A'r by fpa. Our own memory leaves out the mapped file's pages (Linux).
At full size it rewrites the tables in docs/genotypes.md.
"""

from __future__ import annotations

import json
import re
import subprocess
import tempfile
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peak_memory
import store
from jobs import peers
from jobs.job import Job
from losses import Array
from publish import fill

import fpa
import fpa_ext

LEVELS = 50
_BLOCK = 25  # Variants in linkage. Within a block, a haplotype copies the last variant's allele 7 times in 8.
_ADELIE = """
import adelie, json, sys, time, numpy as np
folder, loss, threads = sys.argv[1], sys.argv[2], int(sys.argv[3])
calls, b, lambdas = (np.load(f"{folder}/{name}.npy") for name in ("calls", "b", "lambdas"))
file = adelie.io.snp_unphased(f"{folder}/calls.snpdat")
file.write(np.asfortranarray(calls), n_threads=threads)
start = time.perf_counter()
A, squares = adelie.matrix.snp_unphased(file, n_threads=threads), np.empty(calls.shape[1])
A.sq_mul(np.full(len(b), 1 / len(b)), squares)
A = adelie.matrix.standardize(A, file.impute, np.sqrt(squares - file.impute**2), n_threads=threads)
family = (adelie.glm.gaussian if loss == "squared" else adelie.glm.binomial)(b)
state = adelie.grpnet(A, family, lmda_path=lambdas, early_exit=False, progress_bar=False, n_threads=threads)
print(json.dumps([time.perf_counter() - start, int(state.betas[-1].count_nonzero())]))
"""


def pack(calls: Array) -> Array:
    """Variants x people, with -1 for a missing call, as the bytes of a .bed file."""
    codes = np.array([3, 2, 0, 1], np.uint8)[
        np.pad(calls, [(0, 0), (0, -calls.shape[1] % 4)], constant_values=2)
    ]
    return np.bitwise_or.reduce(
        codes.reshape(len(codes), -1, 4) << np.arange(0, 8, 2, dtype=np.uint8), axis=2
    )


def write_companions(bed: Path, people: int, variants: int) -> None:
    bed.with_suffix(".bim").write_text("".join(f"1\trs{j}\t0\t{j + 1}\tA\tG\n" for j in range(variants)))
    bed.with_suffix(".fam").write_text("".join(f"p{i} p{i} 0 0 0 -9\n" for i in range(people)))


def simulate(cache: Path, people: int, variants: int) -> Path:
    """Each byte holds the eight haplotypes of four people, until it is turned into their calls."""
    bed, rng, width = cache / f"genotypes-{people}x{variants}.bed", np.random.default_rng(0), -(-people // 4)
    if bed.with_suffix(".fam").exists():
        return bed

    def bits(halvings: int) -> Array:
        words = rng.bit_generator.random_raw((halvings, _BLOCK, -(-width // 8)))
        return np.bitwise_and.reduce(words).view(np.uint8)[:, :width]

    cache.mkdir(parents=True, exist_ok=True)
    with bed.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for start in range(0, variants, _BLOCK):
            haplotypes, renewed = (
                bits(int(rng.integers(1, 5))),
                bits(3),
            )  # An allele frequency of 1/2 to 1/16.
            for k in range(1, _BLOCK):
                haplotypes[k] = haplotypes[k] & renewed[k] | haplotypes[k - 1] & ~renewed[k]
            one, other = haplotypes & 0x55, haplotypes >> 1 & 0x55
            calls = (~(one & other) & 0x55) << 1 | ~(one | other) & 0x55
            j, i = np.divmod(rng.integers(_BLOCK * people, size=_BLOCK * people // 100), people)
            shift = (2 * (i % 4)).astype(np.uint8)
            calls[j, i // 4] = calls[j, i // 4] & ~(np.uint8(3) << shift) | np.uint8(1) << shift
            calls[:, -1] &= 0xFF >> 2 * (-people % 4)
            file.write(calls[: variants - start].tobytes())
    write_companions(bed, people, variants)
    return bed


class Study(NamedTuple):
    bed: Path
    A: Any
    b: Array
    keywords: dict[str, Any]
    cs: Array

    def path(self) -> list[fpa.Result]:
        path = fpa.LinearSolver(self.A, self.b, **self.keywords).path(self.cs)
        if not all(result.converged for result in path):
            raise SystemExit(f"{self.bed.name}: a level of the path is not proved")
        return path


def make_study(
    cache: Path, people: int, variants: int, selected: int, covariates: int, loss: str = "squared"
) -> Study:
    """Half as many variants as are to be selected explain half of the trait."""
    bed, rng = simulate(cache, people, variants), np.random.default_rng(1)
    G, Z, x = fpa.read_bed(bed), rng.normal(size=(people, covariates)), np.zeros(variants)
    x[rng.choice(variants, selected // 2, replace=False)] = rng.normal(size=selected // 2)
    b = (signal := G @ x) / signal.std() + Z.sum(axis=1) / 5 + rng.normal(size=people)
    b = b / b.std() if loss == "squared" else 1.0 * (b > np.quantile(b, 0.7))
    A = fpa.hstack([Z, G]) if covariates else G
    weights = np.append(np.zeros(covariates), np.ones(variants))
    keywords: dict[str, Any] = {
        "loss": loss,
        "fit_intercept": True,
        "standardize": True,
        "penalty_weight": weights,
    }
    saved = bed.with_suffix(f".{loss}-{selected}-{covariates}.npy")
    if not saved.exists():
        np.save(saved, _levels(A, b, keywords, selected))
    return Study(bed, A, b, keywords, np.load(saved))


def _levels(A: Any, b: Array, keywords: dict[str, Any], selected: int) -> Array:
    cs, counts, start = [fpa.LinearSolver(A, b, **keywords).c_max], [0], None
    while counts[-1] < selected:
        cs.append(cs[-1] * (0.7 if 4 * counts[-1] < selected else 0.9))
        start = fpa.LinearSolver(A, b, cs[-1], tol=1e-4, **keywords).run(start).x
        counts.append(int(np.count_nonzero(start * keywords["penalty_weight"])))
    return np.geomspace(cs[0], np.interp(selected, counts[-2:], cs[-2:]), LEVELS)


def _own_memory() -> int:
    return 1024 * int(re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(call: Callable[[], Any]) -> tuple[Any, float, int]:
    """Its result, its seconds, and the peak growth of our own memory, sampled every 5 ms."""
    peak_memory.reset()
    samples, done = [_own_memory()], threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(_own_memory())

    watcher, start = threading.Thread(target=sample), time.perf_counter()
    watcher.start()
    try:
        result = call()
        return result, time.perf_counter() - start, max(*samples, _own_memory()) - samples[0]
    finally:
        done.set()
        watcher.join()


def large(cache: Path, shrink: int) -> Iterator[str]:
    yield "| people × variants | file | selected | time | in passes | our own memory | share of the file |"
    study = make_study(cache, 50_000 // shrink, 200_000 // shrink, 2000 // shrink, 10)
    G, size = fpa.read_bed(study.bed), study.bed.stat().st_size
    one_pass = min(fpa_ext._time_transpose_times(G, study.b, repeats=3)[1])
    path, seconds, memory = measure(study.path)
    problem = f"{G.shape[0]:,} × {G.shape[1]:,} | {size / 1e9:.2f} GB | {np.count_nonzero(path[-1].x[10:])}"
    times = f"{seconds:.1f} s | {seconds / one_pass:.1f}"
    yield f"| {problem} | {times} | {memory / 1e6:.0f} MB | {memory / size:.2f} |"


def against_peers(cache: Path, shrink: int) -> Iterator[str]:
    yield "| loss | variants selected | fpa, s | adelie, s | glmnet, s | best peer / fpa |"
    for loss in ("squared", "logistic"):
        study = make_study(cache, 10_000 // shrink, 20_000 // shrink, 500 // shrink, 0, loss)
        selected, ours = (
            np.count_nonzero(study.path()[-1].x),
            min(timeit.repeat(study.path, number=1, repeat=3)),
        )
        calls = np.vstack([part for _, part in study.A._plink.unpack(np.arange(study.A.shape[1]))]).T
        lambdas = study.cs / len(study.b) / (2 if loss == "squared" else 1)
        adelie = _run_adelie(cache, np.nan_to_num(calls, nan=-9).astype(np.int8), study.b, lambdas, loss)
        np.copyto(calls, np.nanmean(calls, axis=0), where=np.isnan(calls))
        glmnet = peers.run("glmnet", Job(calls, study.b, loss, 1.0, lambdas, False), cache)
        theirs = "none" if glmnet.fits is None else glmnet.fits.coefficients[-1].nnz
        ratio = min(adelie[0], glmnet.seconds) / ours
        times = f"{ours:.3f} | {adelie[0]:.2f} | {glmnet.seconds:.2f} | {ratio:.1f}"
        yield f"| {loss} | {selected}; adelie {adelie[1]}, glmnet {theirs} | {times} |"


def _run_adelie(cache: Path, calls: Array, b: Array, lambdas: Array, loss: str) -> list[float]:
    """Its seconds, without the conversion to its own format, and the variants that it selects."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in {"calls": calls, "b": b, "lambdas": lambdas}.items():
            np.save(Path(folder, name), array)
        command = [str(store.peers_python(cache)), "-c", _ADELIE, folder, loss, str(store.cores())]
        return list(json.loads(subprocess.check_output(command)))


def growth(cache: Path, shrink: int) -> Iterator[str]:
    yield "| people × variants | s | MB | time | memory |"
    figures = []
    for people, variants in ((5000, 20_000), (50_000, 20_000), (5000, 200_000)):
        study = make_study(cache, people // shrink, variants // shrink, 200 // shrink, 10)
        figures.append(np.median([measure(study.path)[1:] for _ in range(3)], axis=0))
        (seconds, memory), (more_time, more_memory) = figures[-1], figures[-1] / figures[0]
        cells = f"{seconds:.3f} | {memory / 1e6:.0f} | {more_time:.1f}x | {more_memory:.1f}x"
        yield f"| {people // shrink:,} × {variants // shrink:,} | {cells} |"


def main() -> None:
    parts = {"large": large, "peers": against_peers, "growth": growth}
    parser = store.parser(__doc__, with_cases=False)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--shrink", type=int, default=1, help="divide all sizes by this")
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in args.parts or parts:
        header, *rows = parts[name](args.cache, args.shrink)
        table = "\n".join([header, "|---" * (header.count("|") - 1) + "|", *rows])
        print(table, end="\n\n", flush=True)
        if args.shrink == 1:
            fill(
                store.ROOT / "docs/genotypes.md",
                {name: table, "machine": f"The times are from {store.machine()}."},
            )


if __name__ == "__main__":
    main()
