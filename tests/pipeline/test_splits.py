"""Splits are equal, seeded, and fair whatever the order of the rows."""

import numpy as np
import pytest
from scipy import stats

from threepcf_dask.pipeline.scanning import count_splits
from threepcf_dask.pipeline.scanning.splits import Splitting, shuffled


@pytest.mark.parametrize("size", [1, 2, 3, 64, 1000, 70_001])
def test_the_shuffle_is_a_permutation(size):
    np.testing.assert_array_equal(np.sort(shuffled(np.arange(size), size, 3)), np.arange(size))


def test_splits_are_equal_and_depend_on_the_seed_but_not_on_the_pages():
    splitting = Splitting(7, 1003, seed=1)
    whole = splitting.assign(0, 1003)
    assert set(np.bincount(whole)) == {143, 144}
    np.testing.assert_array_equal(np.r_[splitting.assign(0, 400), splitting.assign(400, 603)], whole)
    assert (Splitting(7, 1003, seed=2).assign(0, 1003) != whole).mean() > 0.7


@pytest.mark.parametrize(("count", "rows"), [(2, 2**17), (25, 100_000), (16, 1_500_000_000)])
def test_no_pattern_of_rows_favours_a_split(count, rows):
    """Blocks of a sorted file, every n-th row, and neighbours: neither lumpy nor more even than chance."""
    index = np.arange(100_000)
    split = Splitting(count, rows).assign(rows - 100_000, 100_000)
    for group in (index // 1000, index % 100, index % 64, np.roll(split, 1), np.roll(split, 256)):
        assert 1e-4 < stats.chi2_contingency(stats.contingency.crosstab(group, split).count).pvalue < 1 - 1e-4


def test_auto_gives_splits_of_at_most_twice_the_data():
    assert [count_splits("auto", 100, randoms) for randoms in (50, 200, 201, 5000)] == [1, 1, 2, 25]
