"""Run by test_mpi.py on every rank, under `python -m mpi4py`, which ends all ranks if one check fails."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI

import fpa

comm = MPI.COMM_WORLD
LAST = comm.rank == comm.size - 1
ROWS, COLUMNS = 120, 24

rng = np.random.default_rng(0)
A = rng.standard_normal((ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.7)
B = A[:, [0, 9, 22]] @ [1.0, -1.0, 0.5] + rng.standard_normal(ROWS) + 0.5
SIGNS = np.sign(B)
GROUPS = np.arange(COLUMNS) // 2
WEIGHTS = rng.integers(0, 4, ROWS)
OFFSET = rng.standard_normal(ROWS) / 4
COUNTS = rng.poisson(np.exp(B / 2))
SURVIVAL = np.column_stack([np.ceil(4 * np.exp(-B / 3)), rng.random(ROWS) < 0.8])
RESPONSES = [
    ("squared", B),
    ("squared", np.column_stack([B, A[:, 3] + COUNTS, -SIGNS])),
    ("logistic", SIGNS),
    ("hinge2", SIGNS),
    ("multinomial", np.digitize(B, [-0.5, 1])),
    ("poisson", COUNTS),
    ("gamma", np.exp(B / 2)),
    (fpa.Tweedie(1.5), COUNTS),
    (fpa.Huber(1.0), B),
    ("cox", SURVIVAL),
    (fpa.Cox("breslow", strata=np.arange(ROWS) % 2), SURVIVAL),
]

EVEN = slice(COLUMNS * comm.rank // comm.size, COLUMNS * (comm.rank + 1) // comm.size)
# Rank 0 holds no columns, unless it is alone.
OTHERS = max(comm.size - 1, 1)
UNEVEN = slice(COLUMNS * max(comm.rank - 1, 0) // OTHERS, COLUMNS if LAST else COLUMNS * comm.rank // OTHERS)


def same_everywhere(value):
    assert len(set(comm.allgather(repr(value)))) == 1, value


def pair(solver, b, c, mine=EVEN, data=A, by_column=None, **options):
    """One process's solver and this rank's."""
    by_column = by_column or {}
    own = {name: values[mine] for name, values in by_column.items()}
    return solver(data, b, c, **by_column, **options), solver(
        data[:, mine], b, c, comm=comm, **own, **options
    )


def agree(whole, part, mine=EVEN, tol=1e-6):
    same_everywhere((part.status, part.n_iter, part.objective, part.gap, np.ravel(part.intercept).tolist()))
    same_everywhere(part.history["objective"].tolist())
    assert part.converged
    assert part.objective - whole.objective <= part.gap + 1e-12 * whole.objective
    assert part.objective == pytest.approx(whole.objective, rel=tol)
    assert part.x == pytest.approx(whole.x[mine], abs=3 * tol**0.5)
    assert part.intercept == pytest.approx(whole.intercept, abs=3 * tol**0.5)


def compare(*arguments, mine=EVEN, **options):
    whole, part = (solver.run() for solver in pair(*arguments, mine=mine, **options))
    agree(whole, part, mine, options.get("tol", 1e-6))
    return whole, part


def lasso(**options):
    return fpa.LassoSolver(**{"A": A[:, EVEN], "b": B, "c": 20.0, "comm": comm, **options})


def fails_everywhere(kind, match, call):
    with pytest.raises(kind, match=match) as caught:
        call()
    same_everywhere((caught.type, str(caught.value)))


def check_every_model():
    grouped = {"groups": GROUPS}
    for options in ({"method": "auto"}, {"method": "paper", "tol": 1e-3}):
        compare(fpa.LassoSolver, B, 20.0, **options)
        compare(fpa.GroupLassoSolver, B, 30.0, by_column=grouped, l1=2, fit_intercept=True, **options)
        compare(fpa.LogisticSolver, SIGNS, 8.0, data=sp.csc_array(A), sample_weight=WEIGHTS, **options)
        compare(fpa.SVMSolver, SIGNS, 20.0, by_column=grouped, data=A.astype(np.float32), **options)


def each_loss(**options):
    """The arguments of `pair` for each loss, at a level where some columns are in the model."""
    for loss, b in RESPONSES:
        whole, part = pair(fpa.LinearSolver, b, None, loss=loss, **options)
        c_max = whole.c_max
        assert part.c_max == pytest.approx(c_max, rel=1e-6)
        yield (fpa.LinearSolver, b, c_max / 3), {"loss": loss, **options}


def check_every_loss():
    for arguments, options in each_loss(fit_intercept=True):
        compare(*arguments, **options)
        solvers = pair(*arguments, **options, method="paper")
        whole, part = (solver.run(callback=lambda progress: progress.iteration == 5) for solver in solvers)
        assert part.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-9)


def check_every_loss_with_the_keywords_of_glmnet():
    data = sp.csc_array(A * np.geomspace(0.5, 20, COLUMNS) * (np.arange(COLUMNS) != 5))
    keywords = {"standardize": True, "l1_ratio": 0.6, "offset": OFFSET, "sample_weight": WEIGHTS}
    for arguments, options in each_loss(mine=UNEVEN, data=data, fit_intercept=True, **keywords):
        compare(*arguments, **options)


def check_unpenalised_columns_on_several_ranks():
    data = A.copy()
    data[:, 0] = A[:, 0] > 0
    data[:, -1] = 1 - data[:, 0]  # with the intercept, exactly dependent
    free = {"penalty_weight": np.where(np.isin(np.arange(COLUMNS), [0, 9, COLUMNS - 1]), 0.0, 1.0)}
    for arguments, options in each_loss(data=data, by_column=free, fit_intercept=True):
        whole, part = (solver.run() for solver in pair(*arguments, **options))
        same_everywhere((part.status, part.objective, part.gap))
        assert part.converged
        assert -whole.gap <= part.objective - whole.objective <= part.gap


def check_a_factor_whose_dummies_are_on_several_ranks():
    data = sp.hstack([sp.csc_array(A[:, :3]), sp.csc_array(np.eye(33)[np.arange(ROWS) % 33])], format="csc")
    mine = slice(36 * comm.rank // comm.size, 36 * (comm.rank + 1) // comm.size)
    free = {"penalty_weight": np.arange(36) < 3}
    for loss, b in (("squared", B), ("poisson", COUNTS)):
        whole, part = (
            s.run() for s in pair(fpa.LinearSolver, b, 1, mine, data, free, loss=loss, fit_intercept=True)
        )
        same_everywhere((part.status, part.objective, part.gap))
        assert part.converged
        assert -whole.gap <= part.objective - whole.objective <= part.gap


def check_a_narrow_kink_and_a_large_intercept():
    compare(fpa.LinearSolver, B, 1e-4, loss=fpa.Huber(1e-5), fit_intercept=True)
    compare(fpa.LinearSolver, B + 1e9, 10, fit_intercept=True)


def check_outputs_grouped_or_not_and_concave_penalties():
    for loss, b in (RESPONSES[1], RESPONSES[4]):
        for grouped in (False, True):
            compare(fpa.LinearSolver, b, 15.0, loss=loss, grouped=grouped, by_column={"groups": GROUPS})
    for penalty in (fpa.MCP(6), fpa.SCAD(6)):
        whole, part = (solver.run() for solver in pair(fpa.LinearSolver, B, 30.0, penalty=penalty))
        assert part.converged
        assert part.x == pytest.approx(whole.x[EVEN], abs=1e-4)


def agree_on_curve(whole, part, mine=EVEN):
    same_everywhere((part.cs.tolist(), part.errors.tolist(), part.best, part.one_se))
    assert part.cs == pytest.approx(whole.cs)
    assert part.errors == pytest.approx(whole.errors, rel=1e-3)
    for one, split in zip(whole.path, part.path, strict=True):
        agree(one, split, mine)


def check_paths_and_folds_of_every_loss():
    for arguments, options in each_loss(fit_intercept=True, standardize=True):
        solvers = pair(*arguments, **options)
        cs = arguments[2] * np.array([2, 1])
        for one, split in zip(*(solver.path(cs) for solver in solvers), strict=True):
            agree(one, split)
        agree_on_curve(*(solver.cross_validate(cs, folds=2, fold_tol=1e-8) for solver in solvers))


def check_the_default_levels_of_a_cross_validation():
    solvers = pair(fpa.LinearSolver, B, None, mine=UNEVEN, fit_intercept=True)
    whole, part = (solver.cross_validate(folds=3) for solver in solvers)
    same_everywhere((part.cs.tolist(), part.errors.tolist(), part.best, part.one_se))
    shared = min(len(whole.cs), len(part.cs))
    assert part.cs[:shared] == pytest.approx(whole.cs[:shared])
    assert np.all(abs(part.mean[:shared] - whole.mean[:shared]) <= 0.2 * whole.standard_error[:shared])
    assert part.mean[part.best] == pytest.approx(whole.mean[whole.best], rel=0.01)


def check_genotypes_of_which_each_rank_maps_its_own_variants():
    codes = np.random.default_rng(1).choice(4, (COLUMNS, ROWS), p=[0.2, 0.05, 0.35, 0.4])
    copies = np.array([2, np.nan, 1, 0])[codes.T]
    dense = np.where(np.isnan(copies), np.nanmean(copies, axis=0), copies)
    packed = (codes[EVEN].reshape(-1, ROWS // 4, 4) @ [1, 4, 16, 64]).astype(np.uint8)
    with tempfile.TemporaryDirectory() as directory:
        bed = Path(directory, "own.bed")
        bed.write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
        bed.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j} A C\n" for j in range(COLUMNS)[EVEN]))
        bed.with_suffix(".fam").write_text("".join(f"f p{i} 0 0 0 -9\n" for i in range(ROWS)))
        own, weights = fpa.read_bed(bed), np.ones(len(packed))
        if LAST:
            own, weights = fpa.hstack([own, A[:, :1]]), np.append(weights, 0)
        mine = slice(EVEN.start, EVEN.stop + LAST)
        trait = dense[:, 2] - dense[:, 20] + B / 2
        for loss, b in (("squared", trait), ("logistic", trait > 0)):
            options = {"b": b, "loss": loss, "fit_intercept": True, "standardize": True}
            whole = fpa.LinearSolver(
                np.hstack([dense, A[:, :1]]), penalty_weight=[1] * COLUMNS + [0], **options
            )
            part = fpa.LinearSolver(own, penalty_weight=weights, comm=comm, **options)
            cs = whole.c_max * np.array([0.7, 0.3])
            agree_on_curve(*(s.cross_validate(cs, folds=2, fold_tol=1e-8) for s in (whole, part)), mine)


def check_genotypes_with_people_in_another_order_on_one_rank():
    with tempfile.TemporaryDirectory() as directory:
        bed = Path(directory, "own.bed")
        bed.write_bytes(b"\x6c\x1b\x01" + bytes(ROWS // 4))
        bed.with_suffix(".bim").write_text("1 v 0 1 A C\n")
        for person in ("f p{}", "f{} p") if comm.size > 1 else ():
            lines = [f"{person.format(i)} 0 0 0 -9\n" for i in range(ROWS)]
            bed.with_suffix(".fam").write_text("".join(lines[:: -1 if LAST else 1]))
            own = fpa.hstack([B, fpa.read_bed(bed)]) if LAST else fpa.read_bed(bed)
            fails_everywhere(ValueError, "same people", lambda own=own: fpa.LassoSolver(own, B, 1, comm=comm))


def check_a_rank_without_columns():
    for method in ("auto", "paper", "fista", "grock-4"):
        compare(fpa.LassoSolver, B, 20.0, mine=UNEVEN, method=method, tol=1e-3)
    names = {"groups": np.array([f"gene {label}" for label in GROUPS])}
    compare(
        fpa.LogisticSolver, SIGNS, 5.0, mine=UNEVEN, by_column=names, data=sp.csr_array(A), fit_intercept=True
    )


def check_a_level_of_zero_with_a_rank_without_columns():
    whole, part = pair(fpa.LinearSolver, B, None, mine=UNEVEN, fit_intercept=True)
    assert abs(part.path([0.0])[0].objective / whole.path([0.0])[0].objective - 1) < 1e-6


def check_options_that_only_one_rank_needs():
    first = np.arange(COLUMNS) < 2
    special = {"penalty_weight": np.where(first, 0.0, 1.0), "upper": np.where(first[::-1], 0.1, np.inf)}
    own = {name: values[EVEN] for name, values in special.items() if len(set(values[EVEN])) > 1}
    for method in ("auto", "paper", "fista"):
        whole = fpa.LassoSolver(A, B, 20.0, method=method, tol=1e-3, **special).run()
        solver = lasso(A=sp.csc_array(A[:, EVEN]) if LAST else A[:, EVEN], method=method, tol=1e-3, **own)
        agree(whole, solver.run(x0=np.ones(COLUMNS)[EVEN] if LAST else None), tol=1e-3)


def check_sparse_and_dense_ranks_share_an_intercept():
    for rows in (112, 120):  # with and without room to spare in the last SIMD vector
        data = A[:rows] + (A[:rows] != 0)
        whole = fpa.LassoSolver(data, B[:rows], 20.0, fit_intercept=True).run()
        mine = sp.csc_array(data[:, EVEN]) if LAST else data[:, EVEN]
        agree(whole, lasso(A=mine, b=B[:rows], fit_intercept=True).run())


def check_iterates_do_not_depend_on_the_rank_count():
    for method in ("paper", "fista-scaled", "grock", "grock-4", fpa.Method(selection="best", k=3)):
        solvers = pair(fpa.LassoSolver, B, 20.0, method=method)
        whole, part = (solver.run(callback=lambda progress: progress.iteration == 8) for solver in solvers)
        assert part.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-10)
        assert np.array_equal(part.history["selected"], whole.history["selected"])


def check_copies_of_a_column_on_every_rank():
    for method in ("auto", "grock"):
        result = lasso(A=np.tile(B[:, None], 4), c=1.0, method=method).run()
        assert result.objective == pytest.approx(1 - 1 / (4 * B @ B))


def check_a_wide_instance_on_threads_within_ranks():
    mine = fpa.datasets.nesterov_lasso(200, 1800, density=0.02, comm=comm)
    result = fpa.LassoSolver(mine.A, mine.b, mine.c, comm=comm, n_threads=2 - comm.rank % 2).run()
    assert -1e-14 <= result.objective - mine.objective <= result.gap <= 1e-6 * result.objective
    whole = fpa.datasets.nesterov_lasso(200, 1800, density=0.02)
    assert np.array_equal(np.hstack(comm.allgather(mine.A)), whole.A)
    assert np.array_equal(mine.b, whole.b)


def check_a_path_whose_working_set_outgrows_rank_0():
    rng = np.random.default_rng(2)
    data = rng.standard_normal((1500, 1200)) + 0.3
    u = data @ rng.standard_normal(1200) / 20
    mine = slice(1200 * comm.rank // comm.size, 1200 * (comm.rank + 1) // comm.size)
    for loss, b in (("squared", u), ("logistic", u > np.median(u))):
        whole = fpa.LinearSolver(data, b, loss=loss, fit_intercept=True, n_threads=1)
        own = sp.csc_array(data[:, mine]) if LAST else data[:, mine]
        part = fpa.LinearSolver(own, b, loss=loss, fit_intercept=True, n_threads=1, comm=comm)
        cs = whole.c_max * np.array([0.5, 0.08])
        for one, split in zip(whole.path(cs), part.path(cs), strict=True):
            agree(one, split, mine)


def check_correlated_columns_take_about_the_work_of_one_process():
    rng = np.random.default_rng(3)
    data = np.cumsum(rng.standard_normal((60, 600)), axis=1)
    b = rng.standard_normal(60)
    mine = slice(600 * comm.rank // comm.size, 600 * (comm.rank + 1) // comm.size)
    c = fpa.LassoSolver(data, b, 1.0).c_max / 100
    whole, part = (solver.run() for solver in pair(fpa.LassoSolver, b, c, mine=mine, data=data))
    assert part.converged and part.objective == pytest.approx(whole.objective, rel=1e-6)
    assert comm.allreduce(part.history["work"][-1]) <= 2 * whole.history["work"][-1]


def check_c_max_and_a_path():
    whole, part = pair(fpa.LassoSolver, B, 20.0, fit_intercept=True)
    assert part.c_max == pytest.approx(whole.c_max)
    for one, split in zip(whole.path([40, 300, 20]), part.path([40, 300, 20]), strict=True):
        agree(one, split)


def check_a_path_fine_enough_to_extrapolate():
    whole, part = pair(fpa.LogisticSolver, SIGNS, 2.0, mine=UNEVEN, fit_intercept=True)
    cs = np.geomspace(6, 2, 12)
    for one, split in zip(whole.path(cs), part.path(cs), strict=True):
        agree(one, split, UNEVEN)


def check_an_iteration_of_paper_exchanges_one_vector():
    counts = []

    class Counting(MPI.Intracomm):
        def Allreduce(self, sendbuf, recvbuf, op):
            counts.append(len(memoryview(recvbuf)))
            super().Allreduce(sendbuf, recvbuf, op)

    def between_iterations(progress):
        if progress.iteration > 1:
            assert sum(count >= ROWS for count in counts) == (comm.size > 1)
            assert all(count <= 16 or count == ROWS for count in counts)
            assert len(counts) <= 16
        counts.clear()
        return progress.iteration == 4

    assert lasso(method="paper", comm=Counting(comm)).run(callback=between_iterations).status == "stopped"


def check_bad_input_on_one_rank():
    def on_last(**bad):
        return lasso(**(bad if LAST else {}))

    spoiled = A[:, EVEN].copy()
    spoiled[3, 1] = np.nan
    fails_everywhere(ValueError, "A", lambda: on_last(A=spoiled).run())
    fails_everywhere(ValueError, "A", lambda: on_last(A=spoiled).c_max)
    fails_everywhere(TypeError, "A", lambda: on_last(A=spoiled.astype(complex)))
    fails_everywhere(ValueError, "b", lambda: on_last(b=B[1:]))
    fails_everywhere(ValueError, "c is -1", lambda: on_last(c=-1))
    fails_everywhere(ValueError, "method", lambda: on_last(method="newton"))
    fails_everywhere(TypeError, "tol", lambda: on_last(tol="small"))
    fails_everywhere(ValueError, "x0", lambda: lasso().run(x0=[1.0] if LAST else None))
    fails_everywhere(TypeError, "x0", lambda: lasso().run(x0="zero" if LAST else None))
    fails_everywhere(TypeError, "callback", lambda: lasso().run(callback=3 if LAST else None))
    fails_everywhere(TypeError, "cs", lambda: lasso().path(["high"] if LAST else [1.0]))
    fails_everywhere(ValueError, "A", lambda: on_last(A=spoiled).cross_validate())
    fails_everywhere(TypeError, "folds", lambda: lasso().cross_validate(folds="ten" if LAST else 10))
    fails_everywhere(ValueError, "column", lambda: lasso(A=A[:, :0]))
    fails_everywhere(TypeError, "comm", lambda: lasso(comm="world"))
    fails_everywhere(ValueError, "comm", lambda: lasso(comm=MPI.Intracomm(MPI.COMM_NULL)))


def check_ranks_that_disagree():
    if comm.size == 1:
        return
    changes = {
        "b": -B,
        "c": 1.0,
        "tol": 1e-3,
        "method": "paper",
        "fit_intercept": True,
        "max_iter": 3,
        "l2": 1,
        "l1_ratio": 0.5,
        "standardize": True,
        "offset": OFFSET,
        "penalty": fpa.MCP(),
    }
    for name, value in changes.items():
        own = {name: value} if LAST else {}
        fails_everywhere(ValueError, f"{name} differs between ranks", lambda own=own: lasso(**own))
    fails_everywhere(ValueError, "cs differs", lambda: lasso().path([1.0 + comm.rank]))
    for name, value in {"folds": 3, "seed": 1, "score": "mae", "fold_tol": 1e-3}.items():
        own = {name: value} if LAST else {}
        fails_everywhere(ValueError, name, lambda own=own: lasso().cross_validate([1.0], **own))
    loss = fpa.Huber(1 + comm.rank)
    fails_everywhere(
        ValueError, "loss differs", lambda: fpa.LinearSolver(A[:, EVEN], B, loss=loss, comm=comm)
    )
    solver = fpa.SVMSolver if LAST else fpa.LogisticSolver
    fails_everywhere(ValueError, "differs", lambda: solver(A[:, EVEN], SIGNS, 1.0, comm=comm))
    for labels, shown in ((np.full(COLUMNS, 70), "70"), (np.full(COLUMNS, "gene"), "'gene'")):
        fails_everywhere(
            ValueError,
            f"label {shown} on ranks 0 and 1",
            lambda labels=labels: fpa.GroupLassoSolver(A[:, EVEN], B, 1.0, labels[EVEN], comm=comm),
        )
    for method in ("gauss-seidel", "admm"):
        fails_everywhere(ValueError, "comm", lambda method=method: lasso(method=method))


def check_an_exception_on_one_rank():
    for method, kind in (("auto", KeyError), ("paper", KeyboardInterrupt), ("fista", RuntimeError)):

        def callback(progress, kind=kind):
            raise kind("from the callback")

        solver = lasso(method=method)
        fails_everywhere(
            kind, "from the callback", lambda s=solver: s.run(callback=callback if LAST else None)
        )

    class Unpicklable(Exception):
        pass

    def unpicklable(progress):
        raise Unpicklable("local class")

    with pytest.raises(Unpicklable if LAST else RuntimeError, match="local class"):
        lasso().run(callback=unpicklable if LAST else None)
    assert lasso().run().converged


def check_a_stop_on_one_rank():
    for method in ("auto", "paper", "fista", "grock"):
        result = lasso(method=method, tol=0).run(callback=(lambda progress: True) if LAST else None)
        assert (result.status, result.n_iter) == ("stopped", 1)
        for limit in (0, 0.02):
            with pytest.warns(fpa.ConvergenceWarning):
                solver = lasso(method=method, tol=0, **({"time_limit": limit} if LAST else {}))
                result = solver.run(callback=lambda progress: time.sleep(0.03))
            assert result.status == "time_limit"
            same_everywhere((result.n_iter, result.objective, result.gap))


if __name__ == "__main__":
    warnings.simplefilter("error")
    checks = sys.argv[1:] or [name for name in globals() if name.startswith("check_")]
    for name in checks:
        if comm.rank == 0:
            print(name, flush=True)
        globals()[name]()
    comm.Barrier()
    if comm.rank == 0:
        print(f"{len(checks)} checks passed on {comm.size} ranks")
