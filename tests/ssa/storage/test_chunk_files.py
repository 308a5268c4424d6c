import numpy as np
import pytest
import zarr

from ssa.errors import StoreError
from ssa.storage.arrays import StoredArray, create_array

SHAPE, CHUNKS = (4, 10, 3), (2, 4, 3)
DATA = np.arange(120).reshape(SHAPE)


def stored(folder, dtype=np.int32, quick=False):
    group = zarr.open_group(folder, mode="a")
    return create_array(group, "x", SHAPE, CHUNKS, dtype, "abc", quick=quick), StoredArray(
        str(folder), "x", SHAPE, CHUNKS
    )


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.float64])
@pytest.mark.parametrize("quick", [False, True])
def test_zarr_reads_what_we_write(tmp_path, dtype, quick):
    theirs, ours = stored(tmp_path, dtype, quick)
    assert ours._files is not None
    ours[:, :8], ours[:, 8:] = DATA[:, :8], DATA[:, 8:]
    np.testing.assert_array_equal(theirs[:], DATA)
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    "index", [np.s_[:], np.s_[1], np.s_[1:3, 3:9, :2], np.s_[-1, -1], np.s_[:2, 4:8], np.s_[:, 5:5], np.s_[:, ::3]]
)
def test_we_read_what_zarr_writes(tmp_path, index):
    theirs, ours = stored(tmp_path)
    theirs[:] = DATA
    np.testing.assert_array_equal(ours[index], DATA[index], strict=False)
    assert ours[index].shape == DATA[index].shape


def test_an_array_that_another_program_packed_anew_still_opens(tmp_path):
    zarr.open_group(tmp_path, mode="a").create_array("x", data=DATA, chunks=CHUNKS, fill_value=-2)
    np.testing.assert_array_equal(StoredArray(str(tmp_path), "x", SHAPE, CHUNKS)[:], DATA)


@pytest.mark.parametrize("spoil", [lambda b: b"", lambda b: b[:-1], lambda b: b[:20] + bytes([b[20] ^ 1]) + b[21:]])
def test_a_damaged_chunk_is_named(tmp_path, spoil):
    theirs, ours = stored(tmp_path)
    theirs[:] = DATA
    path = tmp_path / "x/c/1/1/0"
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(StoreError, match="x/c/1/1/0"):
        ours[:]
