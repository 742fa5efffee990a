"""The papers' files, served over the loopback interface."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import rdata

import spconfound_lit as sc
from spconfound_lit.cli import main
from spconfound_lit.datasets import downloads

FILES = {
    "data-combined.csv": b"FIPS,Deaths,Expected,PCT_HHNV1MI\n01001,NA,4,0\n01003,20,18,2.5\n",
    "data-adjacency.csv": b"fipscounty,fipsneighbor\n01001,01003\n",
}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder that the server shows."""
    (folder := tmp_path / "served").mkdir()
    for name, contents in FILES.items():
        (folder / name).write_bytes(contents)
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
    )
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    sums = {name: hashlib.sha256(contents).hexdigest() for name, contents in FILES.items()}
    monkeypatch.setattr(downloads, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setattr(downloads, "CHECKSUMS", sums)
    monkeypatch.setenv("SPCONFOUND_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(served):
    first = sc.datasets.supermarkets()
    assert first.graph.edges.tolist() == [[0, 1]]
    for file in served.iterdir():
        file.unlink()
    assert sc.datasets.supermarkets().data.equals(first.data)


def test_a_changed_file_is_refused_and_not_kept(served, tmp_path):
    (served / "data-combined.csv").write_bytes(FILES["data-combined.csv"].replace(b"20", b"21"))
    with pytest.raises(sc.InputError, match="does not match"):
        sc.datasets.supermarkets()
    assert not list((tmp_path / "cache").iterdir())


def test_a_missing_file_names_the_alternative(served):
    (served / "data-adjacency.csv").unlink()
    with pytest.raises(sc.InputError, match="pass the folder"):
        sc.datasets.supermarkets()


def test_the_vulnerability_table_follows_the_order_of_its_map(served, monkeypatch):
    (served / "table.csv").write_text(
        "ZCTA5CE20,RPL_theme1,RPL_theme2,RPL_theme3,RPL_theme4,STATE_ABBR,TOTAL,Urbanicity\n"
        + "".join(f"3030{i},0.{i},0,0,0,GA,100,1\n" for i in (3, 5, 6, 8))
    )
    rdata.write_rds(served / "order.rds", np.array(["30308", "30303", "30305"]))
    rdata.write_rds(served / "map.rds", np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]))
    names = ["table.csv", "order.rds", "map.rds"]
    sums = {name: hashlib.sha256((served / name).read_bytes()).hexdigest() for name in names}
    monkeypatch.setattr(downloads, "PRIM_SOURCE", downloads.SOURCE)
    monkeypatch.setattr(downloads, "VULNERABILITY", sums)
    data, graph = sc.datasets.vulnerability()
    assert data["economic"].to_dict() == {"30308": 0.8, "30303": 0.3, "30305": 0.5}
    assert graph.ids[graph.edges[0]].tolist() == ["30308", "30303"]
    assert data["latitude"].round().eq(34).all()
    monkeypatch.setattr(downloads, "VULNERABILITY", sums | {"absent.rds": sums["map.rds"]})
    with pytest.raises(sc.InputError, match=r"put them in .*cache"):
        sc.datasets.vulnerability()


def test_the_command_refuses_a_folder_without_the_files(tmp_path, capsys):
    assert main(["supermarkets", "--folder", str(tmp_path)]) == 2
    assert "data-combined.csv" in capsys.readouterr().err
