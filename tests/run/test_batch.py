import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import distributed
import numpy as np
import pytest
from helpers import (
    assert_identical,
    damage_last_basket,
    flat,
    metadata,
    start_zvertex,
    vertices,
    wait_for,
    write_tree,
)

import zvertex
from zvertex._run.executors import Runner

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.fixture
def files(vbf):
    parts = (vbf[:250], vbf[250:500], vbf[500:])
    return [write_tree(f"{i}.root", flat(part), basket=50) for i, part in enumerate(parts)]


@pytest.fixture
def serial(files):
    zvertex.find_files(files, "serial.root", workers=1)
    return vertices("serial.root")


def everything(files, **options):
    zvertex.find_files(files, "out.root", force=True, **options)
    tuning = zvertex.tune(files, methods=["adaptive", "fsmw"], **options)
    comparison = zvertex.compare(files, methods=["adaptive", "hsm"], **options)
    columns = vertices("out.root") | {f"miss {k}": v for k, v in comparison.residuals.items()}
    shown = [(display.source, display.entry) for display in comparison._displays]
    return (
        {name: column.tobytes() for name, column in columns.items()},
        tuning.methods,
        tuning.tuning,
        shown,
    )


def test_chunks_workers_and_executors_leave_no_trace(files):
    expected = everything(files, workers=1)
    assert everything(files, workers=3, chunk_size=37) == expected
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert everything(files, executor=pool, chunk_size=101) == expected


def test_work_in_flight_is_bounded(files):
    class Lazy:
        """Runs a call only when its result is asked for."""

        waiting = most = 0

        def submit(self, function, *arguments):
            self.waiting += 1
            self.most = max(self.most, self.waiting)

            def result():
                self.waiting -= 1
                return function(*arguments)

            return SimpleNamespace(result=result)

    executor = Lazy()
    zvertex.find_files(files, "out.root", executor=executor, workers=2, chunk_size=20)
    assert executor.most == 4


def test_dask_survives_a_killed_worker(files, serial, cli):
    expected = everything(files, workers=1)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )
    with cluster, distributed.Client(cluster) as client:
        assert everything(files, executor=client, chunk_size=90) == expected
        victim = next(iter(client.run(os.getpid).values()))
        finished_at_kill = []

        def kill_mid_run():
            wait_for(lambda: len(list(Path(".dask.root.work").glob("*.npz"))) >= 5)
            os.kill(victim, signal.SIGKILL)
            finished_at_kill.append(Path("dask.root").exists())

        killer = threading.Thread(target=kill_mid_run)
        killer.start()
        cli(
            "find",
            *files,
            "-o",
            "dask.root",
            "--chunk-size",
            8,
            "--scheduler",
            cluster.scheduler_address,
        )
        killer.join()
    assert finished_at_kill == [False]
    assert_identical(vertices("dask.root"), serial)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_kill_then_resume(files, serial, cli, how):
    command = ["find", *files, "-o", "out.root", "--chunk-size", "2", "--workers", "1"]
    with start_zvertex(*command) as run:
        wait_for(lambda: len(list(Path(".out.root.work").glob("*.npz"))) >= 20)
        run.send_signal(how)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == (-9 if how == signal.SIGKILL else 130)
    assert not Path("out.root").exists()
    stored = list(Path(".out.root.work").glob("*.npz"))
    stored[0].write_bytes(stored[0].read_bytes()[:300])
    assert f"{len(stored) - 1} of 400 chunks are done" in cli(*command, "--resume").err
    assert_identical(vertices("out.root"), serial)
    assert not list(Path().glob(".*"))


def test_resume_reuses_only_what_is_the_same(files, vbf, cli):
    damage_last_basket(files[2])
    command = ["find", *files, "-o", "out.root", "--chunk-size", "50", "--workers", "1"]
    assert "2.root: cannot be read" in cli(*command, status=1).err
    assert "15 of 16" in cli(*command, "--resume", status=1).err
    for change in (["--set", "power=3"], ["--method", "fsmw"], ["--cut", "track_pt > 1"]):
        assert " 0 of 16" in cli(*command, "--resume", *change, status=1).err
    write_tree(files[0], flat(vbf[100:350]), basket=50)
    write_tree(files[2], flat(vbf[500:]), basket=50)
    assert " 5 of 16" in cli(*command, "--resume").err
    zvertex.find_files(files, "fresh.root")
    assert_identical(vertices("out.root"), vertices("fresh.root"))


@pytest.mark.parametrize("command", [["tune", "-o"], ["compare", "--json"]])
def test_tune_and_compare_resume_too(files, vbf, cli, command):
    damage_last_basket(files[2])
    run = [command[0], *files, command[1], "out.json", "--method", "fsmw"]
    cli(*run, status=1)
    write_tree(files[2], flat(vbf[500:]))
    output = cli(*run, "--resume")
    assert "2 of 3 chunks" in output.err
    assert "800" in output.out


def test_a_bad_file_is_skipped_whole(files, serial, cli):
    damage_last_basket(files[1])
    command = ["find", *files, "absent.root", "-o", "out.root", "--chunk-size", "50"]
    assert "absent.root: there is no such file" in cli(*command, status=1).err
    errors = cli(*command, "--skip-bad-files").err
    assert "Skipped 2 of 4 files:\n  1.root: cannot be read" in errors
    kept = serial["file_index"] != 1
    assert_identical(vertices("out.root"), {name: column[kept] for name, column in serial.items()})
    assert [bool(i["skipped"]) for i in metadata("out.root")["inputs"]] == [
        False,
        True,
        False,
        True,
    ]
    options = {"methods": ["fsmw"], "skip_bad_files": True, "chunk_size": 50}
    assert zvertex.compare(files, **options).scores["fsmw"].n_events == 550
    record = zvertex.tune(files, **options).tuning["fsmw"]
    assert (record["cross_validated"]["n_events"], record["skipped"]) == (550, ["1.root"])
    assert (
        "No input is left"
        in cli("find", files[1], "-o", "x.root", "--skip-bad-files", status=1).err
    )
    assert not Path("x.root").exists()


def test_runs_from_several_threads_at_once(files, serial):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: zvertex.find_files(files, f"out{i}.root", chunk_size=99), range(4)))
    for i in range(4):
        assert_identical(vertices(f"out{i}.root"), serial)


def test_progress_is_shown_on_request(files, capsys):
    zvertex.find_files(files, "out.root", progress=True)
    assert "/800" in capsys.readouterr().err


def test_unknown_options(files):
    with pytest.raises(zvertex.UsageError, match="Did you mean 'workers'"):
        zvertex.read(files, worker=2)


def test_a_cluster_that_may_grow_sees_a_backlog_bounded_by_bytes():
    def most_in_flight(result):
        flying = [0, 0]

        def submit(function, call):
            flying[:] = flying[0] + 1, max(flying[0] + 1, flying[1])
            return SimpleNamespace(result=lambda: flying.__setitem__(0, flying[0] - 1) or result)

        list(Runner(submit, lambda: 1, may_grow=True).in_order([None] * 1000))
        return flying[1]

    assert 100 < most_in_flight({"z": np.zeros(10)}) < 200
    assert most_in_flight({"z": np.broadcast_to(0.0, 10**8)}) < 20


@pytest.mark.parametrize("command", [["tune", "-o"], ["compare", "--json"]])
def test_work_is_kept_until_the_output_is_written(files, cli, command, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    run = [command[0], *files, command[1], "out.json", "--method", "fsmw"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", interrupt)
        cli(*run, status=130)
    assert "3 of 3 chunks" in cli(*run, "--resume").err
    assert not list(Path().glob(".*"))


def test_a_second_run_on_one_output_is_refused_or_both_finish(files, serial, cli):
    with start_zvertex("find", *files, "-o", "out.root", "--force", "--chunk-size", 2) as slow:
        wait_for(lambda: list(Path().glob(".out.root.work/*.npz")))
        slow.send_signal(signal.SIGSTOP)
        try:
            second = ["find", files[0], "-o", "out.root", "--force"]
            assert "another run" in cli(*second, status=2).err
            cli(*second, "--work-dir", "other")
        finally:
            slow.send_signal(signal.SIGCONT)
        assert slow.wait() == 0
    assert_identical(vertices("out.root"), serial)
