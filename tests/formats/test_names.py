"""Every value that a release can have stored is either used or dropped on purpose."""

import json
import struct
import tarfile
import zlib
from pathlib import Path

import numpy as np
import pytest

import sparsetap as st
from sparsetap.online import checkpoint, stored_names

HERE = Path(__file__).parent
TABLES = {
    ("869c560", "fir"): stored_names.FIR_1,
    ("869c560", "paper"): stored_names.PAPER,
    ("869c560", "narmax"): stored_names.NARMAX_1,
    ("0e26185", "fir"): stored_names.FIR,
    ("0e26185", "paper"): stored_names.PAPER,
    ("0e26185", "narmax"): stored_names.NARMAX,
    ("0e26185", "automatic"): stored_names.FIR,
}
SHAPE = {"room", "leader", "layout.partitions"}
"""They say what to allocate."""

with tarfile.open(HERE / "0e26185/filters.tar.xz") as archive:
    SAMPLES = {
        Path(member.name).stem: archive.extractfile(member).read()
        for member in archive
        if member.name.endswith(".bin")
    }


def values_of(data):
    found = checkpoint.stored_values(*checkpoint.unpack(data))
    return {name: bytes(value) if isinstance(value, memoryview) else value for name, value in found}


@pytest.mark.parametrize(("release", "kind"), TABLES)
def test_the_tables_know_every_name_that_a_release_can_store(release, kind):
    names = set(json.loads((HERE / f"names-{release}.json").read_text())[kind].split()) - SHAPE
    assert any([TABLES[release, kind].path_of(name) for name in names])  # noqa: C419 (an unknown name raises)


def test_the_tables_and_todays_filters_have_the_same_values():
    held = {}
    live = [
        st.create(spec | {"realtime": True, "rate": 1e6}) for spec in ({"auto": True}, {"kind": "narmax"})
    ]
    for online in live:
        online.update(np.arange(40.0), np.arange(40.0))  # So that a search is under way.
    plant = st.restore((HERE / "checkpoint-3-plant.bin").read_bytes())
    plant.retune(realtime=True, rate=1e6)
    plant.update(np.arange(1000.0) % 7, np.arange(1000.0) % 5)
    for online in (*map(st.restore, SAMPLES.values()), *live, plant):
        _, state, names = online._scheduler.stored()
        held.setdefault(names, set()).update(checkpoint.paths_in(state))
    assert held.keys() == {stored_names.FIR, stored_names.NARMAX, stored_names.PAPER, stored_names.PLANT}
    for names, paths in held.items():
        assert paths == set(names.paths.values())


@pytest.mark.parametrize("name", SAMPLES)
def test_a_value_that_is_not_dropped_is_stored_again_as_it_was(name):
    online = st.restore(SAMPLES[name])
    table, again = online._engine.stored().names, values_of(online.checkpoint())
    kept = {key: value for key, value in values_of(SAMPLES[name]).items() if table.path_of(key)}
    np.testing.assert_equal({key: again.get(key) for key in kept}, kept)


def respelt(data, old, new):
    """A checkpoint with another name of the same length in its header."""
    prefix = struct.Struct("<4sHII")
    magic, version, _, length = prefix.unpack_from(data)
    body = data[prefix.size :].replace(old, new, 1)
    return prefix.pack(magic, version, zlib.crc32(body), length) + body


@pytest.mark.parametrize("name", [b'"usual_level"', b'"loop.sparse.moments"', b'"revised_at"'])
def test_a_checkpoint_with_an_unknown_name_is_refused(name):
    with pytest.raises(ValueError, match="X, which this release does not know"):
        st.restore(respelt(SAMPLES["sparse"], name, name[:-2] + b'X"'))


def test_a_renamed_field_can_be_neither_stored_nor_read_until_the_table_says_where_it_went():
    old, renamed = {"taps": {"coef": np.arange(3.0)}}, {"taps": {"values": np.zeros(3)}}
    names = stored_names.Names({"taps": "coef"})
    stored = checkpoint.unpack(checkpoint.pack(checkpoint.Contents({}, old, names)))
    with pytest.raises(LookupError, match=r"taps\.values has no stored name"):
        checkpoint.pack(checkpoint.Contents({}, renamed, names))
    with pytest.raises(ValueError, match=r"no place for taps\.coef"):
        checkpoint.load(*stored, renamed, names)
    names = stored_names.Names({"taps": "coef"}, moved={"taps.coef": "taps.values"})
    checkpoint.load(*stored, renamed, names)
    assert checkpoint.unpack(checkpoint.pack(checkpoint.Contents({}, renamed, names))) == stored
