"""The lock on a folder of results."""

import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from letfarb import InputError
from letfarb.reports import folder
from letfarb.reports.folder import alone_in

HOLDER = """
import sys
from letfarb.reports.folder import alone_in
with alone_in(sys.argv[1]):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch):
    monkeypatch.setattr(folder, "_LOCK_WAIT", 0)


def is_free(out):
    """Whether a job in another thread gets the folder."""

    def enter():
        with alone_in(out):
            pass

    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(enter).result()
        except InputError as error:
            assert "Another job is writing" in str(error)
            return False
    return True


def test_a_job_keeps_the_lock_until_it_leaves_for_the_last_time(tmp_path):
    with alone_in(tmp_path):
        with alone_in(tmp_path / ".." / tmp_path.name):
            assert not is_free(tmp_path)
        assert not is_free(tmp_path)
    assert is_free(tmp_path)


def test_the_lock_leaves_no_file_and_no_empty_folder(tmp_path):
    with alone_in(tmp_path / "used") as used:
        (used / "fills.csv").touch()
    with pytest.raises(KeyError), alone_in(tmp_path / "new" / "unused"):
        raise KeyError
    assert sorted(tmp_path.rglob("*")) == [used, used / "fills.csv"]


def test_a_drive_without_locks_can_be_written_to(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with alone_in(tmp_path):
        (tmp_path / "fills.csv").touch()
    assert list(tmp_path.iterdir()) == [tmp_path / "fills.csv"]


@pytest.mark.slow
def test_a_job_that_is_killed_lets_go_of_its_folder(tmp_path):
    command = [sys.executable, "-c", HOLDER, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        assert job.stdout.readline() == "held\n"
        assert not is_free(tmp_path)
        job.kill()
    assert is_free(tmp_path)
    assert list(tmp_path.iterdir()) == []
