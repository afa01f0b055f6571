import gc
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import jax
import numpy as np
import pytest

import jaxbeam
from tests.shapes import check_shapes_in

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run side by side
# Most of the tests' time is compiling, which these flags cut by half. Set XLA_FLAGS for others.
QUICK = "--xla_cpu_parallel_codegen_split_count=1 --xla_backend_optimization_level=0"
OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 10))
os.environ.setdefault("XLA_FLAGS", f"{QUICK} --xla_llvm_disable_expensive_passes{OLD_EMITTERS}")
check_shapes_in(jaxbeam)
# A shell ignores Ctrl-C in a background job, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(100_000, 50, 100)  # JAX's caches grow large, and the collector would walk them

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--float32", action="store_true", help="run in JAX's default precision")


def pytest_configure(config):
    is_single, compare = config.getoption("float32"), np.testing.assert_allclose
    jax.config.update("jax_enable_x64", not is_single)

    def within_rounding(actual, desired, rtol=1e-7, atol=0, **more):
        largest = max(np.abs(desired).max(initial=0), 0.01)
        compare(actual, desired, rtol, max(atol, 5e-4 * largest), **more)

    if is_single:  # no comparison then asks for more than 5e-4 of the largest expected value
        np.testing.assert_allclose = within_rounding


def pytest_collection_modifyitems(config, items):
    if config.getoption("float32"):
        items[:] = [each for each in items if not any("float64" in key for key in each.keywords)]


@pytest.fixture(scope="session")
def data():
    """The folder of measured data, which is other people's and not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data sets are not at ../shared/data")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def command(capsys):
    """Run `jaxbeam ARGUMENTS` in this process; the result has .status, .out and .err."""
    from jaxbeam.cli.main import run

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return call
