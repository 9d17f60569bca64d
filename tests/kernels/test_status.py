import numpy as np
from numpy.testing import assert_array_equal

from tvjax.kernels.status import Status, blank_failed, first_failure


def test_every_status_has_its_own_reason():
    assert len({status.reason for status in Status}) == len(Status)


def test_the_earliest_failure_is_reported():
    status = first_failure(
        (np.array([True, False, True, False]), Status.TOO_FEW_ROWS),
        (np.array([True, False, False, True]), Status.SINGULAR_DESIGN),
        after=np.array([0, 0, 0, Status.ANCHOR_FAILED]),
    )
    expected = [Status.OK, Status.TOO_FEW_ROWS, Status.SINGULAR_DESIGN, Status.ANCHOR_FAILED]
    assert_array_equal(status, expected)


def test_only_a_failed_item_is_blanked():
    fields = {"estimate": np.ones(2)}
    assert_array_equal(blank_failed(np.int32(0), fields)["estimate"], 1)
    failed = blank_failed(np.int32(2), fields)
    assert np.isnan(failed["estimate"]).all() and failed["status"] == 2
