import numpy as np
import pytest

from kdiffuse.io.last_state import PLUMES, as_stored, stored_rows


@pytest.mark.parametrize("open_segments", [100, 37])
def test_the_plumes_come_back_whole_and_pad_no_other_row(open_segments):
    state = {"v": np.zeros(100), PLUMES: np.arange(50.0 * open_segments)}
    state |= {f"voxels.{number}": np.ones(125) for number in range(30)}
    tables = as_stored(state, 100)
    stored = tables["final_state"].size + tables["final_pool_state"].size
    assert stored < 1.1 * sum(row.size for row in state.values())
    np.testing.assert_equal(stored_rows(tables), state)
