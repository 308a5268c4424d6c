"""When another library fails on a file, our error keeps that failure and its traceback."""

import pytest

import grnmsm_sim as gm


@pytest.mark.parametrize("content", [b"PK\x03\x04 cut short", b"\x93NUMPY cut short", b'time,a\n0,1\n1,2\n2,"3\n'])
def test_the_librarys_exception_is_the_cause(tmp_path, content):
    (tmp_path / "damaged").write_bytes(content)
    with pytest.raises(gm.InputError) as caught:
        gm.read_trajectories(tmp_path / "damaged")
    assert caught.value.__cause__.__traceback__ is not None
