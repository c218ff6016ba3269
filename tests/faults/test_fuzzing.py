"""Any damaged file ends in a result or an InputError."""

import numpy as np
import pytest

from tests.faults.fuzzing import KINDS, damaged, open_or_refuse


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_is_read_or_refused(tmp_path, kind):
    valid, rng, path = KINDS[kind][0], np.random.default_rng(0), tmp_path / "file"
    assert open_or_refuse(kind, valid, path)
    assert {open_or_refuse(kind, damaged(valid, rng), path) for _ in range(60)} == {True, False}
