"""A map says when its colours are clipped, and its labels are whole and in their places."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from setap.model.places import GroundPoints
from setap.sampling.figures import draw_map, picture_grid


def drawn(latitude_deg, peaks=(), signed=False):
    corners = np.array([latitude_deg, latitude_deg + 3.0]), np.array([-75.0, -63.0]), np.zeros(2)
    grid = picture_grid(GroundPoints(*corners))
    values = np.linspace(0, 1, np.prod(grid.shape), dtype=np.float32)
    values[: len(peaks)] = peaks
    figure = Figure((4, 4), layout="constrained")
    axes = figure.add_subplot()
    draw_map(axes, grid, values.reshape(grid.shape), "title", "m", signed)
    return grid, axes


@pytest.mark.parametrize(
    ("peaks", "signed", "arrows"),
    [
        ((), False, "neither"),
        ((8,), False, "max"),
        ((-0.5,), False, "min"),
        ((-0.5,), True, "neither"),
        ((-8, 8), True, "both"),
    ],
)
def test_a_clipped_colour_bar_ends_in_an_arrow(peaks, signed, arrows):
    _, axes = drawn(40, peaks, signed)
    assert axes.images[0].colorbar.extend == arrows


@pytest.mark.slow
@pytest.mark.parametrize("latitude_deg", [76.6, -79.6])
def test_the_labels_of_a_polar_map_are_whole_upright_and_on_their_lines(latitude_deg):
    grid, axes = drawn(latitude_deg)
    axes.figure.draw_without_rendering()
    left, _, bottom, _ = axes.images[0].get_extent()
    for labels, which in (axes.get_yticklabels(), 0), (axes.get_xticklabels(), 1):
        assert len(labels) >= 2
        for label in labels:
            x, y = label.get_position()
            column, row = ~grid.transform * ((x, bottom) if which else (left, y))
            degrees, side = label.get_text().split("°")
            stated_deg = float(degrees) * (-1 if side in "SW" else 1)
            found_deg = grid.centres(np.array(row - 0.5), np.array(column - 0.5))[which]
            assert found_deg == pytest.approx(stated_deg, abs=0.02)
            assert label.get_rotation() == 0
            assert all(axes.figure.bbox.contains(*corner) for corner in label.get_window_extent().corners())
