"""The solvers among threads, forks, signals, limits and other libraries."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from linear_models import assert_optimal, both_methods, every_loss, make

import fpa
import fpa_ext

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")

# Large enough to wake the threads.
PROLOGUE = """
import os, numpy as np, fpa, fpa_ext
A = np.random.default_rng(0).normal(size=(300, 800))
b = A[:, :9].sum(axis=1)
solve = lambda: fpa.LassoSolver(A, b, 20, n_threads=2).run()
"""


def in_new_process(script, *, first="", **environment):
    code = first + PROLOGUE + textwrap.dedent(script)
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@every_loss
@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csc_array])
def test_the_same_call_gives_the_same_bits(loss, store):
    model = make(loss, 200, 600, fit_intercept=True)
    solver = model.solver(store(model.A), n_threads=3)
    assert len({solver.run().x.tobytes() for _ in range(20)}) == 1


@both_methods
def test_solves_in_a_thread_pool_match_those_one_by_one(method):
    solvers = [make(m=400, n=300, fraction=0.1 * k, method=method).solver() for k in range(1, 5)] * 2
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda solver: solver.run().x, solvers))
    np.testing.assert_array_equal(together, [solver.run().x for solver in solvers])


def test_other_threads_run_during_a_solve():
    solver = make(m=300, n=900, fraction=0.01).solver()
    finished = []
    thread = threading.Thread(target=lambda: finished.append(solver.path()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)  # Now only the solver can hand the GIL back to us before it ends.
    try:
        thread.start()
        assert not finished
    finally:
        sys.setswitchinterval(interval)
        thread.join()
    assert len(finished[0]) == 100


@both_methods
def test_an_exception_in_a_callback_reaches_the_caller(method):
    model = make(m=400, n=300, method=method, n_threads=2)
    solver = model.solver()
    for call in (solver.run, solver.path):
        with pytest.raises(ZeroDivisionError):
            call(callback=lambda progress: 1 / 0)
    assert_optimal(model, solver.run())


@on_linux
def test_a_forked_child_can_solve_on_threads():
    script = """
        import signal
        before = solve().x
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(int((solve().x != before).any()))
        print(os.wait()[1], (solve().x == before).all())
    """
    assert in_new_process(script) == ["0", "True"]


def test_a_callback_may_solve_on_any_number_of_threads():
    model = make(m=400, n=300)
    inner = []

    def solve_too(progress):
        inner.extend(model.solver(n_threads=threads).run() for threads in (2, 3))

    np.testing.assert_array_equal(
        model.solver(n_threads=2).run(callback=solve_too).x, model.solver(n_threads=2).run().x
    )
    assert inner
    for result in inner:
        assert_optimal(model, result)


@on_linux
def test_helper_threads_are_reused_and_end_with_their_caller():
    script = """
        import threading, time
        tasks = lambda: set(os.listdir("/proc/self/task"))
        before = tasks()
        def twice():
            solve()
            first = tasks()
            solve()
            print(len(first - before) > 1, tasks() == first)
        thread = threading.Thread(target=twice)
        thread.start()
        thread.join()
        while tasks() != before:  # until the process's time-out
            time.sleep(0.01)
    """
    assert in_new_process(script) == ["True", "True"]


@on_linux
def test_ctrl_c_ends_a_long_solve_and_the_next_one_works():
    script = """
        import signal, threading, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for method in ("auto", "paper"):
            solver = fpa.LassoSolver(A, b + A[::-1, 0], 1, method=method)
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                solver.path(np.tile([1e-2, 1e3], 50_000))  # far longer than this test may take
            except KeyboardInterrupt:
                print(solve().status)
    """
    assert in_new_process(script) == ["converged"] * 2


@on_linux
def test_running_out_of_memory_is_a_memory_error_and_the_next_solve_works():
    script = """
        import resource, scipy.sparse as sp
        n = 2_000_000
        solver = fpa.LassoSolver(sp.identity(n, format="csr"), np.arange(n) % 7, 1, n_threads=2)
        solve()
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        limits = resource.getrlimit(resource.RLIMIT_AS)
        for megabytes in (1, 30, 90):
            resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, limits[1]))
            try:
                solver.run()
            except MemoryError:
                resource.setrlimit(resource.RLIMIT_AS, limits)
                print(solve().status)
    """
    assert in_new_process(script) == ["converged"] * 3


@on_linux
@pytest.mark.parametrize("stack", [{}, {"OMP_STACKSIZE": "64M"}], ids=str)
def test_threads_that_do_not_fit_in_memory_are_done_without(stack):
    script = """
        import resource
        solver = fpa.LassoSolver(A, b, 20, n_threads=64)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        limits = resource.getrlimit(resource.RLIMIT_AS)
        found = []
        for megabytes in (12, 40, 100, 200, 400):
            resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, limits[1]))
            try:
                found.append(solver.run().x)
            except MemoryError:
                assert megabytes < 200
        resource.setrlimit(resource.RLIMIT_AS, limits)
        print(all((x == solver.run().x).all() for x in found), len(os.listdir("/proc/self/task")) > 64)
    """
    assert in_new_process(script, **stack) == ["True", "True"]


@pytest.mark.parametrize("call", ["path", "cross_validate"])
def test_the_time_limit_ends_a_long_gram_pass(call):
    rng = np.random.default_rng(0)
    A = rng.random((40_000, 900), dtype=np.float32)
    solver = fpa.LassoSolver(A, A[:, 0], 1, fit_intercept=True, time_limit=0, n_threads=1)
    with pytest.warns(fpa.ConvergenceWarning):
        found = getattr(solver, call)([10.0, 1.0])
    last = found[-1] if call == "path" else found.path[-1]
    assert last.status == "time_limit"
    assert last.history["work"][-1] < 15 * A.size  # the whole pass counts 37


@on_linux
def test_the_default_thread_count_obeys_each_limit():
    with threadpoolctl.threadpool_limits(1, user_api="openmp"):
        assert fpa_ext._default_threads() == 1
    assert in_new_process("print(fpa_ext._default_threads())", OMP_NUM_THREADS="1") == ["1"]
    script = """
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(fpa_ext._default_threads())
    """
    assert in_new_process(script, OMP_NUM_THREADS="64") == ["1"]


def test_each_kernel_level_is_picked_at_run_time_and_gives_the_same_answer():
    levels = ["baseline", "avx2", "avx512"]
    script = "print(fpa_ext._kernel_level(), solve().objective)"
    runs = [in_new_process(script, FPA_KERNELS=level) for level in levels]
    best = levels.index(runs[-1][0])
    assert [level for level, _ in runs] == [levels[min(k, best)] for k in range(3)]
    assert [float(objective) for _, objective in runs] == pytest.approx([float(runs[0][1])] * 3, rel=1e-6)


@pytest.mark.parametrize("first", ["import sklearn.cluster", ""], ids=["after", "before"])
def test_threads_work_when_imported_before_or_after_scikit_learn(first):
    script = """
        before = solve().x
        from sklearn.cluster import KMeans
        print(len(set(KMeans(3, random_state=0).fit_predict(A))), (solve().x == before).all())
    """
    assert in_new_process(script, first=first) == ["3", "True"]


def test_importing_fpa_loads_no_extra_and_none_of_its_larger_parts():
    code = "import sys, fpa; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "fpa_ext" in loaded
    assert not loaded & {"sklearn", "matplotlib", "pandas", "mpi4py", "scipy", "fpa.problems", "fpa.cli"}


@pytest.mark.parametrize(
    "call",
    [
        "solver.run()",
        "solver.path(cs)",
        "solver.path(cs, lambda progress: False)",
        "solver.cross_validate(cs)",
        # These let go of the GIL inside a call from the module into Python.
        "solver.path([500.0], lambda progress: time.sleep(0.01))",
        "fpa.LassoSolver(A, type('B', (), {'__array__': lambda *_, **__: time.sleep(0.01) or b})(), 20)",
        "fpa.LassoSolver(A.astype(int)[::2], b[::2], 20)",
    ],
)
def test_python_may_exit_while_a_daemon_thread_solves(call):
    script = f"""
        import sys, threading, time
        solver, cs = fpa.LassoSolver(A, b, 20, n_threads=2), np.geomspace(500, 5, 10)
        def forever():
            while True:
                {call}
        threading.Thread(target=forever, daemon=True).start()
        time.sleep(0.1)
        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.3)  # The solve goes on, or ends, while Python shuts down.
        sys.slow = Slow()  # The thread keeps the globals alive.
        print("done")
    """
    assert in_new_process(script) == ["done"]


@on_linux
@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "cores"}], ids=str)
def test_folds_use_every_core_though_openmp_binds_the_main_thread(binding):
    script = """
        tasks = lambda: set(os.listdir("/proc/self/task"))
        before = tasks() - {str(os.getpid())}
        fpa.LassoSolver(A, b, 20).cross_validate(np.geomspace(500, 5, 10))
        cpus = set().union(*(os.sched_getaffinity(int(task)) for task in tasks() - before))
        print(fpa_ext._default_threads(), len(cpus))
    """
    threads, cpus = map(int, in_new_process(script, **binding))
    assert threads == fpa_ext._default_threads()
    assert cpus >= min(threads, 2)
