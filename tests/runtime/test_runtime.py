"""Other systems, other versions of OVITO and Numba, and what a crash or a fork leaves behind."""

import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from builders import F, collection, crystal, pipeline
from numpy.testing import assert_allclose

from ovito_dld import DiscreteLocalDeformationModifier, DLDError
from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.runtime.chunks import map_chunks, run
from ovito_dld.runtime.first_run import TABLE, listed_kernels
from ovito_dld.runtime.memory import require_memory

KERNEL = """
import numpy as np
from ovito_dld.runtime.kernel import inlined, kernel
@inlined
def square(x): return x * x
@kernel
def total(values):
    result = 0.0
    for value in values: result += square(value)
    return result
print(total(np.arange(4.0)), sum(total.stats.cache_hits.values()))
"""


def output_of(folder, code):
    script = folder / "script.py"
    if not script.exists():
        script.write_text(code, encoding="utf-8")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=environment, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_damaged_cache_is_made_anew(tmp_path):
    assert output_of(tmp_path, KERNEL) == "14.0 0"
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.glob(f"__pycache__/{pattern}")
        path.write_bytes(path.read_bytes()[:kept])
        assert output_of(tmp_path, KERNEL) == "14.0 0"
    assert output_of(tmp_path, KERNEL) == "14.0 1"


def test_kernels_run_on_a_numba_without_the_internals_that_we_use(tmp_path):
    changed = (
        "import numba.core.cpu, numba.core.dispatcher as d\n"
        "del next(c for c in numba.core.cpu.CPUTargetOptions.__mro__ if '_nrt' in vars(c))._nrt\n"
        "d.Dispatcher.compile = property(d.Dispatcher.compile.__get__)\n"
    )
    assert output_of(tmp_path, changed + KERNEL) == "14.0 0"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_fork_works_before_ovito_has_threads_and_is_refused_after(tmp_path):
    code = """
import multiprocessing, numpy as np
from ovito_dld import DLDError, local_deformation
def work():
    points = np.indices((24, 24, 24)).reshape(3, -1).T
    try:
        local_deformation(points, 1.01 * points, order=1)
        return "done"
    except DLDError as error:
        return str(error)
def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(work).get(200)
print(forked(), work(), forked())
"""
    told = output_of(tmp_path, code)
    assert told.startswith("done done This process was forked")
    assert '"spawn"' in told


def test_the_memory_guard_needs_no_sysconf(monkeypatch):
    total = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf", raising=False)
    with pytest.raises(DLDError, match="GB of memory"):
        require_memory(total, "This", "Do less.")


def test_outputs_can_be_read_while_an_earlier_view_is_alive():
    positions, cell, _ = crystal()
    frames = [collection(positions, cell), collection(positions @ F.T, cell @ F.T)]
    data = pipeline(frames, DiscreteLocalDeformationModifier()).compute(1)
    ours = [find_outputs(data).array("F1 Plus") for _ in range(2)]
    users = np.asarray(data.particles["F1 Plus"]), np.asarray(data.particles["F1 Minus"])
    assert_allclose(np.subtract(ours, F), 0, atol=1e-12)
    assert_allclose(find_outputs(data).array("F1 Minus") @ F - np.eye(3), 0, atol=1e-12)
    assert_allclose(users[0] - F.ravel(), 0, atol=1e-12)


def test_an_error_in_any_chunk_reaches_the_caller():
    def work(start, stop):
        if start == 70:
            raise ValueError("chunk 7")
        return start, stop

    assert run(map_chunks(work, 65, 10)) == [(k, min(k + 10, 65)) for k in range(0, 65, 10)]
    with pytest.raises(ValueError, match="chunk 7"):
        run(map_chunks(work, 1000, 10))


def test_the_first_run_says_that_it_compiles(tmp_path):
    (tmp_path / "fresh.py").write_text(
        "from ovito_dld.runtime.first_run import telling_of_compiling\n"
        "from ovito_dld.runtime.kernel import kernel\n"
        "@kernel\ndef twice(x):\n    return 2 * x\n"
        "def steps():\n    yield 'Fitting'\n    yield twice(0.25)\n"
        "print(*telling_of_compiling(steps(), twice), sep='|')\n",
        encoding="utf-8",
    )
    first, second = (
        subprocess.check_output([sys.executable, "fresh.py"], cwd=tmp_path, text=True).strip()
        for _ in range(2)
    )
    assert first.startswith("Compiling") and "happens once" in first.split("|")[1]
    assert first.endswith("Fitting|0.5")
    assert second == "Fitting|0.5"


@pytest.mark.skipif(sys.platform != "linux", reason="the table is made on Linux")
def test_the_helpers_compile_just_what_the_first_run_calls():
    script = Path(__file__).with_name("list_kernels.py")
    called = subprocess.check_output([sys.executable, script], text=True, timeout=300)
    assert json.loads(called) == json.loads(TABLE.read_text()), f"Renew the table: see {script}"
    for name, signature in listed_kernels():
        kernel = pkgutil.resolve_name(f"ovito_dld.{name}")
        assert tuple(signature) in [key[0] for key in kernel._cache._cache_file._load_index()]
