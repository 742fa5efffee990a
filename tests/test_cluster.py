"""A user's own study on a local Dask cluster gives the serial results, whatever is killed."""

import subprocess
import sys
import time

import pandas as pd
import pytest

import spconfound_lit as sc

SCRIPT = """
import os, pathlib, signal, sys, time
import pandas as pd
import spconfound_lit as sc


def replicate(setting, rng):
    if (trap := pathlib.Path("trap")).exists() and setting["sd"] == 2:
        try:
            trap.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileNotFoundError:
            pass
    while pathlib.Path("hold").exists() and setting["sd"] == 3:
        time.sleep(0.05)
    table = pd.DataFrame(rng.normal(0, setting["sd"], (20, 2)), columns=["x", "y"])
    fit = sc.fit_nonspatial("y ~ x", table, seed=int(rng.integers(2**32)))
    return [{"slope": fit.summary().loc["x", "mean"], "process": os.getpid()}]


study = sc.Study("mine", [{"sd": sd} for sd in (1, 2, 3)], 4, replicate)
if __name__ == "__main__":
    sc.run_study(study, 4, log="log.jsonl", cluster=sys.argv[1]).rows.to_csv("rows.csv", index=False)
"""


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_killed_workers_and_a_killed_run(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SCRIPT)
    exec(SCRIPT, namespace := {"__name__": "mine"})
    serial, log = sc.run_study(namespace["study"], 4).rows, tmp_path / "log.jsonl"
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, local_directory=str(tmp_path), **options) as cluster:
        command = [sys.executable, "mine.py", cluster.scheduler_address]
        (tmp_path / "hold").touch()  # so that the first run cannot finish
        with subprocess.Popen(command) as run:
            while run.poll() is None and not (log.exists() and log.read_text().count("\n") > 1):
                time.sleep(0.05)
            run.kill()
        before = log.read_text().rpartition("\n")[0]
        (tmp_path / "trap").touch()
        (tmp_path / "hold").unlink()
        subprocess.run(command, check=True, timeout=300)
    rows = pd.read_csv("rows.csv")
    assert not (tmp_path / "trap").exists(), "no worker was killed"
    assert 1 <= before.count("\n") < 12
    assert log.read_text().startswith(before)
    assert log.read_text().count("\n") == 13
    assert not {*rows.pop("process")} & {*serial.pop("process")}
    pd.testing.assert_frame_equal(rows, serial)
