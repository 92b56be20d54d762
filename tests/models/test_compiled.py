"""Machine code is kept on disk, is never older than its source, and is not needed."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import special

import letfarb
from letfarb.models import compiled, elementary, machine_code

PACKAGE = Path(letfarb.__file__).parent
CALLED = "from letfarb.models.compiled import part\n@part\ndef fee():\n    return {}\n"
CALLER = """
from letfarb.models.called import fee
from letfarb.models.compiled import kernel

@kernel
def total(price):
    return price + fee()

print(total(100), len(total.stats.cache_hits))
"""


@pytest.mark.slow
def test_after_an_upgrade_an_unchanged_kernel_calls_the_new_code(tmp_path):
    def total_and_cache_hits():
        settings = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, "-B", "-c", "import letfarb.market.caller"]
        return subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True).stdout.split()

    copy = shutil.copytree(PACKAGE, tmp_path / "letfarb", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "market" / "caller.py").write_text(CALLER)
    (copy / "models" / "called.py").write_text(CALLED.format(1))
    assert [total_and_cache_hits(), total_and_cache_hits()] == [["101", "0"], ["101", "1"]]
    (copy / "models" / "called.py").write_text(CALLED.format(2))
    assert total_and_cache_hits() == ["102", "0"]
    assert len(list(copy.rglob("caller.*.nbi"))) == 1


def test_every_kernel_lies_in_a_folder_that_the_key_covers():
    decorators = ("@kernel", "@simd_kernel", "@inlined", "@part\n", "njit")
    files = [path for path in PACKAGE.rglob("*.py") if any(word in path.read_text("utf-8") for word in decorators)]
    assert {path.relative_to(PACKAGE).parts[0] for path in files} == set(machine_code.KERNEL_FOLDERS)


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes one kernel anew, as each process does, with its cache in an empty folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def doubled(number):
            return 2 * number

        return compiled.kernel(doubled)

    return make


def test_a_kernel_runs_though_its_cache_cannot_be_saved(new_kernel, monkeypatch):
    def disk_is_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", disk_is_full)
    assert new_kernel()(21) == 42
    assert machine_code.awaits_compiling(new_kernel())


def test_a_damaged_cache_is_made_again(new_kernel, tmp_path):
    new_kernel()(1)
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"")
    assert new_kernel()(21) == 42
    later = new_kernel()
    assert not machine_code.awaits_compiling(later)
    assert (later(21), len(later.stats.cache_hits)) == (42, 1)


def test_the_polynomial_is_fitted_to_scipys_function():
    z = np.geomspace(1e-3, 3000, 500)
    assert list(map(elementary._slow_erfcx, z)) == pytest.approx(special.erfcx(z), rel=2e-15)
