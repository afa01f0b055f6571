import importlib

import jax
import numpy as np
import pytest

from jaxbeam.diagnosis.verify import verify
from jaxbeam.field import hobson, kernel

module = importlib.import_module("jaxbeam.diagnosis.verify")


def misses(**options):
    return {check.name for check in verify(**options) if not check.passed}


def test_the_command_prints_every_identity_within_its_limit(command):
    result = command("verify")
    assert (result.status, result.err) == (0, "")
    header, *rows, summary = result.out.splitlines()
    assert "d = 2    d = 3    d = 4" in header
    assert summary.startswith("All 24 checks pass")
    identities = [row.split()[-5:-2] for row in rows if " - " not in row]
    assert np.shape(identities) == (7, 3)
    assert np.array(identities, float).max() < 1e-9


def test_it_needs_no_flag_and_leaves_none():
    with jax.enable_x64(False):
        assert not misses(dims=[2])
        assert jax.numpy.ones(1).dtype == np.float32


def test_a_wrong_sign_inside_the_closed_form_is_caught(monkeypatch):
    """i^ν for (-i)^ν, which changes no magnitude of any one degree."""
    right = hobson.rescaled_radial
    monkeypatch.setattr(hobson, "rescaled_radial", lambda *args: right(*args[:-1], -args[-1]))
    # A function of its own, so that neither version meets the other's compiled programs.
    body = kernel._kernel_matrix.__wrapped__
    monkeypatch.setattr(kernel, "_kernel_matrix", jax.jit(lambda *a: body(*a), static_argnums=3))
    assert misses(dims=[4]) == {
        "Kernel derivative against autodiff",
        "Kernel of two patterns, by integral",
    }


@pytest.mark.parametrize(
    ("name", "spoil", "caught"),
    [
        ("receive", lambda f: lambda field, mics, k: f(field, mics, -k), "Appendix A"),
        ("radial", lambda f: lambda dim, order, z: f(dim, order, -z), "Appendix B"),
        ("receive", lambda f: lambda *args: np.conj(f(*args)), "Appendix C"),
        ("hobson", lambda f: lambda *args: lambda points: f(*args)(-points), "Hobson"),
        ("kernel_matrix", lambda f: lambda a, b, k: f(a, b, k * (1 + 1e-8)), "Helmholtz"),
        ("PointSources", lambda f: lambda place: f(-place), "Point source"),
        ("_projection", lambda f: lambda *args: (-f(*args)[0], f(*args)[1]), "Gradient"),
        ("radial", lambda f: lambda *args: np.nan * np.asarray(f(*args)), "Appendix B"),
    ],
)
def test_each_check_can_miss_and_fails_the_command(name, spoil, caught, command, monkeypatch):
    title = next(title for title in module.STATEMENTS if title.startswith(caught))
    only = {title: module.STATEMENTS[title]._replace(dims=(2,))}
    monkeypatch.setattr(module, "STATEMENTS", only)
    monkeypatch.setattr(module, name, spoil(getattr(module, name)))
    result = command("verify")
    assert result.status == 1
    assert result.out.startswith(title, result.out.index("\n") + 1)
    assert result.out.endswith("MISS\n")
    assert "1 of 1 checks missed" in result.err


@pytest.mark.parametrize("dims", [(), (1,), (2, 9), 3])
def test_bad_dimensions(dims):
    with pytest.raises(ValueError, match=r"some of the dimensions \(2, 3, 4\)"):
        verify(dims=dims)
