import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from dnorta.streams import Stream, kernels


def test_uniforms_are_numpys_sfc64_words():
    words = np.random.SFC64(np.random.SeedSequence(7, spawn_key=(0, 1, 5))).random_raw(1000)
    assert np.array_equal(Stream(7, 2**32 + 5).uniform(1000), ((words >> 12) + 0.5) / 2**52)


def test_the_ziggurats_top_layer_has_the_area_of_the_others():
    areas = kernels.WIDTHS[1:-1] * np.diff(kernels.HEIGHTS[1:])
    assert areas == pytest.approx(areas[0], rel=1e-9)


def test_normals_are_normal_in_the_body_and_in_the_tails():
    edges = np.concatenate([[-9, -4.6, -4.3], np.linspace(-4, 4, 801), [4.3, 4.6, 9]])
    counts = sum(np.histogram(Stream(1, b).normal(5_000_000), edges)[0] for b in range(6))
    expected = np.diff(ndtr(edges)) * counts.sum()
    assert stats.chisquare(counts, expected).pvalue > 0.001
    tails = [0, 1, -2, -1]
    assert (np.abs(counts - expected)[tails] < 4 * np.sqrt(expected[tails])).all()


def test_blocks_and_seeds_are_unrelated():
    keys = [(1, 0), (1, 1), (1, 2**32), (2, 0), (2**70, 0)]
    matrix = np.corrcoef([Stream(*key).normal(100_000) for key in keys])
    assert np.abs(matrix - np.eye(5)).max() < 0.012


def test_the_stream_is_pinned():
    assert Stream(42, 3).normal(3) == pytest.approx(
        [-0.45052615346677183, -0.10677505807581954, 1.8259940948536013], rel=1e-14
    )
