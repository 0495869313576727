"""The graded meshes of an interval."""

import numpy as np
import pytest

from pwtiar.fem.tensor.grading import layers_to_shrink, refine_ends, wave_breaks


def test_waves_get_the_fewest_equal_elements():
    assert wave_breaks(1.0, 3.0, 10.0, 9.0) == pytest.approx([1, 5 / 3, 7 / 3, 3])
    assert wave_breaks(1.0, 3.0, 0.0, 9.0) == pytest.approx([1, 3])


def test_elements_grow_from_narrow_ends_until_the_waves_limit_them():
    widths = np.diff(wave_breaks(0.0, 10.0, 1.0, 2.0, end_widths=(0.1, 1.0), growth=3.0))
    assert widths == pytest.approx([0.1, 0.3, 0.9, *[7.7 / 4] * 4, 1.0])


def test_a_single_element_is_refined_toward_both_ends():
    ends = np.array([0.0, 1.0])
    assert refine_ends(ends, 0.2, (2, 1)) == pytest.approx([0, 0.04, 0.2, 0.8, 1])
    assert refine_ends(ends, 0.2, (0, 1), widest=0.5) == pytest.approx([0, 0.9, 1])


@pytest.mark.parametrize("factor", [1.1, 4.9, 5.1, 1e6])
def test_the_layers_are_just_enough_to_shrink_an_element(factor):
    layers = layers_to_shrink(factor, 0.2)
    breaks = refine_ends(np.array([0.0, 1.0]), 0.2, (layers, 0))
    assert breaks[1] <= 1 / factor < breaks[2]
