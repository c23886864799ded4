"""Programs written against a release keep working. Its routes are held in test_routes.py."""

import json

import pytest

import gpusim as gs
from tests.conftest import ROOT
from tests.surface import surface

RELEASES = sorted(ROOT.glob("tests/fixtures/surface-*.json"))


@pytest.fixture(scope="module")
def today():
    return surface()


def assert_takes_the_same_calls(new, old, name):
    def names(parameters, word=""):
        return [each.split()[0] for each in parameters if word in each]

    assert set(names(old)) <= set(names(new)), name
    positional = names(old, "positional")
    assert names(new, "positional")[: len(positional)] == positional, name
    assert set(names(new, " required")) <= set(names(old, " required")), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_taken_away(today, release):
    then = json.loads(release.read_text())
    for name, old in then["functions"].items():
        assert_takes_the_same_calls(today["functions"][name], old, name)
    for name, members in then["classes"].items():
        for member, old in members.items():
            assert_takes_the_same_calls(today["classes"][name][member], old, f"{name}.{member}")
    for name, old in then["required"].items():
        assert set(today["required"][name]) <= set(old), name
    for part in ("outputs", "commands"):
        for name, old in then[part].items():
            assert set(old) <= set(today[part][name]), name


def test_every_public_name_loads():
    assert all(getattr(gs, name) for name in gs.__all__)
    assert gs.unbiased.Quantile


def test_editors_see_every_public_name():
    seen = {}
    exec((ROOT / "gpusim" / "__init__.pyi").read_text(), seen)
    del seen["__builtins__"]
    assert seen == {name: getattr(gs, name) for name in gs.__all__}
