"""A sample on a knot is the same, whether or not others lie between knots."""

import numpy as np

from simsat.channel.models.channel_model import ARRIVAL_AZIMUTH, PATH_COLUMNS
from simsat.channel.synthesis.knots import Intervals, fill_table


def test_the_table_on_knots_is_that_of_the_interpolation():
    random = np.random.default_rng(0)
    table = random.uniform(0.0, 360.0, (3, len(PATH_COLUMNS), 31)).astype(np.float32)
    table[:, ARRIVAL_AZIMUTH, :4] = 0.0, 360.0, -1e-6, -3.0
    identity = random.integers(0, 2, (3, 10)).astype(np.uint64)
    ids = random.integers(0, 1000, (3, 31), np.int32)

    def filled(fraction):
        first, left, right = np.array([0, 1, 3]), np.array([0, 1]), np.array([1, 2])
        rows = np.array([1, 0, 2])
        intervals = Intervals(first, left, right, np.ones(2), np.array([0, 0, fraction]), rows)
        out, out_ids = np.empty((len(PATH_COLUMNS), 3, 31), np.float32), np.empty_like(ids)
        fill_table(intervals, identity, table, ids, out, out_ids)
        return out[:, :2], out_ids[:2]

    for alone, among_others in zip(filled(0.0), filled(0.5), strict=True):
        assert np.array_equal(alone, among_others)
