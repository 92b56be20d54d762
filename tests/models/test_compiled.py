"""Machine code is read from disk without readying numba's compiler."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special

import letfarb
from letfarb.models import compiled, elementary

LOAD_ALL = """
import gc, importlib, pkgutil, numba, letfarb
from letfarb.models import black_scholes, compiled

for package in ("letfarb.models", "letfarb.market"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        importlib.import_module(module.name)
numba.core.base.BaseContext.refresh = None
loaded = 0
for one in [one for one in gc.get_objects() if isinstance(one, numba.core.registry.CPUDispatcher)]:
    if isinstance(one._cache, compiled._ReadyCache):
        for signature, *_ in one._cache._cache_file._load_index():
            loaded += bool(one._cache.load_overload(signature, one.targetctx))
print(loaded, black_scholes(0.2, 100, 100, 1, 0.05, 0, True))
"""


@pytest.mark.skipif(numba.version_info.short > compiled._NEWEST_TRIED, reason="a later numba is left to its own ways")
def test_every_kernel_on_disk_loads_without_the_compiler():
    letfarb.backtest(letfarb.simulate(days=33), window=30, factors=1)
    letfarb.models.black_scholes(0.2, 100, 100, 1, 0.05, 0, True)
    done = subprocess.run([sys.executable, "-c", LOAD_ALL], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    loaded, price = map(float, done.stdout.split())
    assert loaded > 20 and price == pytest.approx(10.4506, abs=1e-4)


def test_the_polynomial_is_fitted_to_scipys_function():
    z = np.geomspace(1e-3, 3000, 500)
    assert list(map(elementary._slow_erfcx, z)) == pytest.approx(special.erfcx(z), rel=2e-15)
