"""The study runner and its command."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor

import spconfound_lit as sc
from spconfound_lit import cli
from spconfound_lit.studies.runner import read_summary, run_study

FORMATS = Path(__file__).parent / "formats"
MULTILEVEL = cli.STUDIES["multilevel"]
SMALL = replace(MULTILEVEL, settings=MULTILEVEL.settings[:3])


def test_results_depend_on_neither_workers_nor_the_rest_of_the_study():
    alone = run_study(replace(SMALL, settings=SMALL.settings[2:]), 2).rows
    together = run_study(SMALL, 3, workers=2).rows.query("m == 5 and replicate < 2")
    assert together["variance"].tolist() == pytest.approx(alone["variance"].tolist())
    assert run_study(SMALL, 2, seed=2).rows["variance"].iloc[-1] != alone["variance"].iloc[-1]


def test_a_killed_run_resumes(tmp_path):
    log, program = tmp_path / "log.jsonl", Path(sys.executable).with_name("spconfound")
    process = subprocess.Popen([program, "study", "multilevel", "--workers", "1", "--log", log])
    try:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 4):
            time.sleep(0.05)
    finally:
        process.kill()
        process.wait()
    before = log.read_text().rpartition("\n")[0]
    resumed = run_study(SMALL, 2, log=log).rows
    assert log.read_text().startswith(before)
    assert (
        log.read_text().count("\n") == before.count("\n") + 1 + 3
    )  # only each second replicate
    assert resumed["variance"].tolist() == pytest.approx(
        run_study(SMALL, 2).rows["variance"].tolist()
    )


def test_the_command_writes_a_summary_that_names_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(cli.STUDIES, "multilevel", SMALL)
    arguments = ["study", "multilevel", "--replicates", "2", "--seed", "7"]
    assert cli.main([*arguments, "--workers", "1", "--summary", "out.csv"]) == 0
    table, notes = read_summary("out.csv")
    assert table["m"].tolist() == [1, 2, 5]
    assert (
        notes == f"command: spconfound {' '.join(arguments)}\nreplicates: 6, of which failed: 0"
    )


def test_failures_reach_the_summary_and_the_exit_status(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    broken = replace(SMALL, settings=[SMALL.settings[0], SMALL.settings[0] | {"m": -1}])
    monkeypatch.setitem(cli.STUDIES, "multilevel", broken)
    assert cli.main(["study", "multilevel", "--replicates", "2", "--workers", "1"]) == 1
    out, error = capsys.readouterr()
    assert "2 replicates of 4 failed" in error
    assert "of which failed: 2" in out


def test_released_logs_still_open(tmp_path):
    log = Path(shutil.copy(FORMATS / "study-1.jsonl", tmp_path))
    results = run_study(replace(SMALL, replicate=None), 2, log=log)  # nothing may be run again
    first = json.loads(log.read_text().splitlines()[1])
    assert len(results.rows) == 6
    assert results.rows["variance"][0] == first["rows"][0]["variance"]


def test_a_log_from_a_later_release_is_left_alone(tmp_path):
    text = (
        (FORMATS / "study-1.jsonl")
        .read_text()
        .replace('"format_version": 1', '"format_version": 99')
    )
    (log := tmp_path / "log.jsonl").write_text(text)
    with pytest.raises(sc.InputError, match="later release"):
        run_study(SMALL, 3, log=log)
    assert log.read_text() == text


@pytest.mark.filterwarnings("always:A worker stopped")  # as an error, it would hang joblib
@pytest.mark.slow
def test_large_caches_lose_no_replicate_and_give_no_warning(recwarn):
    def replicate(setting, rng):
        kept = os.__dict__.setdefault("cached_by_this_test", [])
        kept.append(np.ones(50_000_000 if len(kept) == 1 else 1))  # 400 MB, on the second call
        time.sleep(0.6)  # joblib looks at a worker's memory once a second
        return [{"process": os.getpid()}]

    get_reusable_executor().shutdown()
    rows = run_study(sc.Study("caches", [{}], 12, replicate), 12, workers=2).rows
    get_reusable_executor().shutdown()
    assert len(rows) == 12
    assert not [w for w in recwarn if "A worker stopped" in str(w.message)]
