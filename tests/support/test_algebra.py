"""The small linear algebra, against NumPy's."""

import numpy as np
import pytest

from skyseg_daemon.support.algebra import inverse, quadratic_form, solve, triangle_of


def test_the_inverse_holds_for_unknowns_of_very_different_sizes():
    root = np.random.default_rng(4).normal(size=(9, 12)) * np.logspace(-2, 2, 9)[:, None]
    assert inverse(root @ root.T) == pytest.approx(np.linalg.inv(root @ root.T), rel=1e-8)


def test_normal_equations_give_the_least_squares_fits():
    rows = np.random.default_rng(5).normal(size=(3, 30, 7))
    expected = [np.linalg.lstsq(each[:, :-1], each[:, -1], rcond=None)[0] for each in rows]
    assert solve(rows[..., :-1].transpose(0, 2, 1) @ rows) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("pixels", [1, 512, 1300])
def test_a_quadratic_form_is_evaluated_at_every_pixel(pixels):
    rng = np.random.default_rng(pixels)
    root, vectors, origin = rng.normal(size=(5, 5)), rng.normal(size=(4, pixels)), rng.normal(size=4)
    expected = ((root @ np.vstack((vectors - origin[:, None], np.ones(pixels)))) ** 2).sum(0)
    found = quadratic_form(triangle_of(root.T @ root), np.float32(vectors), np.float32(origin))
    assert found == pytest.approx(expected, rel=1e-4)
