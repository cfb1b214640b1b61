import subprocess
import sys

import numpy as np
import pytest

from copulatrade import copulas
from copulatrade.copulas import registry
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.errors import InputError

PLUGIN_SOURCE = """
from dataclasses import dataclass
import numpy as np
from copulatrade.copulas import Copula

@dataclass(frozen=True)
class Bilinear(Copula):
    theta: float

    @classmethod
    def fit(cls, u, v, method=None):
        theta = 3 * np.corrcoef(u, v)[0, 1]
        if abs(theta) > 1:
            raise ValueError("too dependent")
        return cls(theta)

    def cdf(self, u, v):
        return u * v * (1 + self.theta * (1 - u) * (1 - v))

    def logpdf(self, u, v):
        return np.log1p(self.theta * (1 - 2 * u) * (1 - 2 * v))

    def u_given_v(self, u, v):
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))

    def v_given_u(self, u, v):
        return self.u_given_v(v, u)

class Warm(Bilinear):
    warm_starts = True

    @classmethod
    def fit(cls, u, v, method=None, *, seed, start):
        return cls((start.theta if start else 0) + seed / 100)

class Partial(Copula):
    pass
"""


@pytest.fixture
def installed_plugins(tmp_path, monkeypatch):
    """A package on the path that registers families, some of them broken."""
    (tmp_path / "my_copulas.py").write_text(PLUGIN_SOURCE)
    info = tmp_path / "my_copulas-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: my-copulas\nVersion: 1\n")
    names = ("Bilinear", "Warm", "Partial", "Absent", "np")
    (info / "entry_points.txt").write_text(
        "[copulatrade.copulas]\n" + "".join(f"{n} = my_copulas:{n}\n" for n in names)
    )
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("raw_name", "name"),
    [
        ("t", "student"),
        (" Student-T", "student"),
        ("normal", "gaussian"),
        ("N14", "n14"),
        ("n14180", "n14180"),
        ("Clayton_90", "clayton90"),
    ],
)
def test_names_resolve_without_scanning_packages(raw_name, name, monkeypatch):
    monkeypatch.delattr("importlib.metadata.entry_points")
    assert registry.resolve_name(raw_name) == name


@pytest.mark.parametrize(
    ("raw_name", "nearest"), [("claytn", "clayton"), ("gumbel18", "gumbel180"), ("auto90", "auto")]
)
def test_an_unknown_name_suggests_the_nearest(raw_name, nearest):
    with pytest.raises(InputError, match=f"Did you mean '{nearest}'"):
        registry.resolve_name(raw_name)


def test_plugin_inherits_numerical_defaults(installed_plugins):
    plugin, builtin = registry.get_family("bilinear")(0.8), copulas.FGM(0.8)
    assert (plugin.parameters, plugin.n_parameters) == ({"theta": 0.8}, 1)
    assert plugin.tau == pytest.approx(builtin.tau)
    np.testing.assert_allclose(plugin.sample(50, rng=0), builtin.sample(50, rng=0), atol=1e-10)


def test_plugin_calibrates_and_reports_failures(installed_plugins):
    x, y = np.random.default_rng(0).normal(size=(2, 3, 200))
    y[1] = x[1]
    fits, rotated_fits = (calibrate(name, TrainingBatch(x, y)) for name in ("Bilinear", "bilinear90"))
    assert fits.failures == rotated_fits.failures and list(fits.failures) == [1]
    assert fits.failures[1].startswith("too dependent (line 14 of ")
    np.testing.assert_allclose(rotated_fits.theta, -fits.theta)
    np.testing.assert_allclose(rotated_fits.compute_mispricing(x, y), fits.compute_mispricing(x, y))
    assert np.isnan(fits.compute_mispricing(x, y)[2]).all(1).tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["warm", "warm180"])
def test_warm_starts_pass_from_window_to_window(installed_plugins, name):
    batch = TrainingBatch(*np.random.default_rng(0).normal(size=(2, 3, 20)))
    fits = calibrate(name, batch, seed=2, start=registry.get_family(name)(0.5))
    assert fits.theta == pytest.approx([0.52, 0.54, 0.56])


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "failed to load"), ("np", "not a subclass"), ("partial", "does not define cdf")],
)
def test_broken_plugin_raises_with_cause(installed_plugins, name, message):
    with pytest.raises(InputError, match=message):
        registry.resolve_name(name)


def test_names_module_avoids_numpy_and_every_export_loads():
    code = "import sys, copulatrade.config.names; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert [getattr(copulas, name).__name__ for name in copulas.__all__] == copulas.__all__


def test_plugin_overrides_builtin_family_except_in_mixture(installed_plugins, tmp_path):
    with (tmp_path / "my_copulas-1.dist-info/entry_points.txt").open("a") as file:
        file.write("bb1 = my_copulas:Bilinear\nfrank = my_copulas:Bilinear\n")
    assert [registry.get_family(name).__name__ for name in ("bb1", "frank")] == ["Bilinear", "Bilinear"]
    u, v = copulas.Frank(5).sample(100, 0).T
    assert isinstance(registry.get_family("frank+clayton").fit(u, v).components[0], copulas.Frank)
