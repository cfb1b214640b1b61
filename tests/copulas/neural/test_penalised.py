import numpy as np
import pytest

jax = pytest.importorskip("jax")
pytest.importorskip("optax")


def test_loss_terms_match_analytic_values(monkeypatch):
    from copulatrade.copulas.neural import network, penalised

    # C = 0.1 + uv (4v - 2) has density 8v - 2, which is negative below v = 1/4.
    monkeypatch.setattr(penalised, "_cdf", lambda _, u, v: 0.1 + u * v * (4 * v - 2))
    observed = np.array([[0.5, 0.5], [0.5, 1.0], [0.2, 0.8]])

    @jax.jit
    def compute_terms(observed, edges):
        return penalised._compute_loss_terms([], observed, penalised._build_grid(400), edges)

    actual = network.run_on_cpu(compute_terms, observed, np.array([[0, 1], [0.5, 1]]))
    expected = penalised.LossTerms(
        likelihood=-np.log(2 * 6) / 2, negative=0.25, total=1, boundary=2.4, distance=0.2, squares=0.05
    )
    assert np.array(actual) == pytest.approx(np.array(expected), abs=1e-3)
