"""Callbacks, Ctrl-C, other threads, reports and long sessions."""

import _thread
import gc
import html
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from harness import write_data
from samples import LeastSquares, table

import cubimax

DATA = table()
ENDLESS = {"method": "gda", "tolerance": 0, "max_seconds": 60}


@pytest.fixture(autouse=True)
def _with_pythons_own_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores Ctrl-C.
    yield
    signal.signal(signal.SIGINT, before)


def test_a_callback_sees_every_iteration_and_can_end_the_run():
    seen = []
    result = cubimax.solve("auc", DATA, callback=lambda now: seen.append(now) or now.number == 7, **ENDLESS)
    assert (result.status, result.iterations) == ("stopped", 7)
    assert [now.phi for now in seen] == result.trace["phi"].tolist()
    assert seen[-1].x.tobytes() == result.x.tobytes() != seen[0].x.tobytes()
    inner = []
    cubimax.solve("auc", DATA, callback=lambda _: inner.append(result.evaluate()["phi"]), max_iterations=2)
    assert inner == pytest.approx([result.phi] * 2)


@pytest.mark.parametrize("press", [lambda: os.kill(os.getpid(), signal.SIGINT), _thread.interrupt_main])
@pytest.mark.parametrize("output", [None, "run"])
def test_ctrl_c_keeps_the_result_so_far(press, output):
    threading.Timer(0.5, press).start()
    result = cubimax.solve("auc", DATA, output=output, **ENDLESS)
    assert result.status == "interrupted"
    assert result.evaluate()["phi"] < 0.9 * result.trace["phi"][0]
    if output:
        more = cubimax.solve("auc", DATA, output=output, resume=True, max_iterations=result.iterations + 3)
        assert more.trace["iteration"].tolist() == list(range(1, result.iterations + 4))
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    assert cubimax.solve("auc", DATA).status == "converged"


def test_a_second_ctrl_c_ends_a_function_that_hangs():
    class Hanging(LeastSquares):
        def product(self, *_):
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
            time.sleep(600)

    with pytest.raises(KeyboardInterrupt):
        cubimax.solve(Hanging(), DATA)


def test_other_threads_run_meanwhile_and_may_solve_too():
    others_have_solved = threading.Event()
    with ThreadPoolExecutor(3) as pool:
        long = pool.submit(cubimax.solve, "auc", DATA, callback=lambda _: others_have_solved.is_set(), **ENDLESS)
        results = list(pool.map(lambda _: cubimax.solve("dro", DATA).x.tobytes(), range(20)))
        others_have_solved.set()
        assert long.result().status == "stopped"
    assert set(results) == {cubimax.solve("dro", DATA).x.tobytes()}

    # The solver calls Python ten times a second, and would give a thread no other turn.
    turns, running = [], True

    def count_turns():
        while running:
            turns.append(time.sleep(0))

    thread = threading.Thread(target=count_turns)
    thread.start()
    cubimax.solve("auc", DATA, **(ENDLESS | {"max_seconds": 1}))
    running = False
    thread.join()
    assert len(turns) > 500


def test_functions_keep_pythons_arithmetic():
    tiny, halves = 1e-310, set()
    cubimax.solve("auc", DATA, callback=lambda _: halves.add(tiny / 2))
    assert halves == {5e-311}


def test_a_bar_shows_only_when_it_is_wanted(capsys):
    cubimax.solve("auc", DATA, **(ENDLESS | {"max_seconds": 0.6}))
    assert capsys.readouterr() == ("", "")
    cubimax.solve("auc", DATA, progress=True, **(ENDLESS | {"max_seconds": 0.6}))
    assert "%|" in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("output", [None, "run"])
def test_a_result_shows_its_report(output):
    result = cubimax.solve("auc", DATA, test=DATA, output=output)
    page = html.unescape(result._repr_html_())
    assert "<svg" in page
    assert f"<td>{result.test['auc']:.5g}</td>" in page
    assert f"converged after {result.iterations} iterations" in repr(result)


def test_many_calls_leave_no_objects_or_files_behind():
    write_data("data.h5", DATA)

    def calls():
        for _ in range(25):
            cubimax.solve("auc", "data.h5", output="run", overwrite=True).predict(DATA[0].copy())
            cubimax.solve(LeastSquares(), (DATA[0].copy(), DATA[1])).certify()
            with pytest.raises(ValueError, match="shape"):
                cubimax.solve(LeastSquares(np.zeros((5, 1))), DATA)
        gc.collect()
        return len(gc.get_objects()), len(list(Path("/proc/self/fd").iterdir()))

    calls()
    (objects, files), (later_objects, later_files) = calls(), calls()
    assert later_objects - objects < 25
    assert later_files == files
