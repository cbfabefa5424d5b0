import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from hypothesis.extra.numpy import arrays

from sparsetap_client.wire import MAX_RUN, MAX_SEQ, Block, WireError, decode, encode_binary, encode_json

seeded = settings(derandomize=True, deadline=None, max_examples=100)


def header(version=1, width=8, columns=2, run=0, seq=-1):
    return struct.pack("<2sBBHHq", b"ST", version, width, columns, run, seq)


@seeded
@given(
    arrays(np.float64, some.tuples(some.integers(1, 5), some.integers(1, 4))),
    some.none() | some.integers(0, MAX_SEQ),
    some.integers(0, MAX_RUN),
)
def test_both_forms_keep_every_value(rows, seq, run):
    for encode, kept in ((encode_binary, rows), (encode_json, np.where(np.isfinite(rows), rows, np.nan))):
        back = decode(encode(Block(rows, seq, run)))
        np.testing.assert_array_equal(back.rows, kept, strict=True)
        assert (back.seq, back.run) == (seq, run)


@pytest.mark.parametrize(("width", "code"), [(2, "h"), (4, "f"), (8, "d")])
def test_reads_a_frame_packed_without_this_module(width, code):
    back = decode(header(width=width, run=7, seq=12) + struct.pack(f"<4{code}", 1, -2, 300, 4))
    assert (back.rows.tolist(), back.rows.dtype, back.seq, back.run) == (
        [[1, -2], [300, 4]],
        np.float64,
        12,
        7,
    )


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('{"u": 1, "y": 2.5}', [[1, 2.5]]),
        ('\ufeff {"u": null, "y": 2, "seq": 3.0}\r\n', [[np.nan, 2]]),
        ('{"u": [1, 2], "y": 3}', [[1, 2, 3]]),
        ('{"y": [1, null]}', [[1], [np.nan]]),
        ('{"u": [[], []], "y": [1, 2]}', [[1], [2]]),
    ],
)
def test_json_shapes(text, rows):
    for payload in (text, text.encode()):
        np.testing.assert_array_equal(decode(payload).rows, rows)


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"", "empty"),
        (b"\xff\xfe", "JSON"),
        (b"[" * 5000, "JSON"),
        (b"[1, 2]", "object"),
        (b'{"u": NaN, "y": 1}', "send null"),
        (b'{"u": 1}', "y:"),
        (b'{"u": 1, "y": 1, "time": 3}', '"time"'),
        (b'{"u": "1.5", "y": 1}', "u:"),
        (b'{"u": 1, "y": true}', "y:"),
        (b'{"u": 1, "y": [1]}', "u:"),
        (b'{"u": [1, 2], "y": [1]}', "u has 2"),
        (b'{"u": [1, {}], "y": [1, 2]}', "u[1]:"),
        (b'{"u": [[1], [1, 2]], "y": [1, 2]}', "u[1]:"),
        (b'{"u": [[1], ["x"]], "y": [1, 2]}', "u[1][0]:"),
        (b'{"u": 1, "y": 1, "seq": -1}', "seq:"),
        (b'{"u": 1, "y": 1, "seq": 0.5}', "seq:"),
        (b'{"u": 1, "y": 1, "run": 65536}', "run:"),
        (b"ST", "header:"),
        (header(version=2), "version:"),
        (header(width=3), "bytes a value:"),
        (header(columns=0), "columns:"),
        (header(seq=-2), "seq:"),
        (header() + bytes(13), "rows:"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_names_the_field(payload, named):
    with pytest.raises(WireError, match=re.escape(named)):
        decode(payload)


@seeded
@given(some.sampled_from([encode_binary, encode_json]), some.integers(0, 60), some.binary(max_size=3))
def test_a_damaged_message_is_read_or_refused(encode, at, noise):
    whole = encode(Block(np.arange(9.0).reshape(3, 3), 5, 1))
    try:
        rows = decode(whole[:at] + noise + whole[at + 1 :]).rows
    except WireError:
        return
    assert (rows.ndim, rows.dtype) == (2, np.float64)


@seeded
@given(arrays(np.complex128, some.tuples(some.integers(1, 5), some.integers(1, 4))))
def test_both_forms_keep_complex_values(rows):
    assert decode(encode_binary(Block(rows))).rows.tobytes() == rows.tobytes()
    for inputs in (None, rows.shape[1] - 1):
        back = decode(encode_json(Block(rows)), complex_inputs=inputs).rows
        np.testing.assert_array_equal(np.isfinite(back), known := np.isfinite(rows), strict=True)
        np.testing.assert_array_equal(back[known], rows[known], strict=True)


@pytest.mark.parametrize(("width", "code"), [(130, "h"), (132, "f"), (136, "d")])
def test_reads_complex_pairs_packed_without_this_module(width, code):
    back = decode(header(width=width) + struct.pack(f"<8{code}", 1, -2, 300, 4, 5, 6, 7, -8))
    assert (back.rows.tolist(), back.rows.dtype) == ([[1 - 2j, 300 + 4j], [5 + 6j, 7 - 8j]], np.complex128)


@pytest.mark.parametrize(
    ("text", "inputs", "rows"),
    [
        ('{"u": [[1, 2]], "y": [[3, 4]]}', 1, [[1 + 2j, 3 + 4j]]),
        ('{"u": [null, [1, 2], 5], "y": [1, null, [3, 4]]}', 1, [[np.nan, 1], [1 + 2j, np.nan], [5, 3 + 4j]]),
        ('{"u": [[[1, 2], [3, 4]]], "y": [[5, 6]]}', 2, [[1 + 2j, 3 + 4j, 5 + 6j]]),
        ('{"u": [[null, null], [[1, 2], 3]], "y": [1, 2]}', 2, [[np.nan, np.nan, 1], [1 + 2j, 3, 2]]),
        ('{"u": [[1, 2], [3, 4]]}', 1, [[1 + 2j, np.nan], [3 + 4j, np.nan]]),
        ('{"u": [[1, 2]], "y": [3]}', 1, [[1 + 2j, 3]]),
        ('{"u": [[1, 2]], "y": [3]}', 2, [[1, 2, 3]]),
        ('{"u": [1, 2, 3], "y": [4, 5, 6]}', 1, [[1, 4], [2, 5], [3, 6]]),
        ('{"y": [[1, 2]]}', 0, [[1 + 2j]]),
    ],
)
def test_json_shapes_for_a_complex_stream(text, inputs, rows):
    np.testing.assert_array_equal(decode(text, inputs, complex_inputs=inputs).rows, rows)


@pytest.mark.parametrize(
    ("payload", "inputs", "named"),
    [
        ('{"u": [1, 2], "y": [3, 4]}', 1, "list of pairs"),
        ('{"u": [[1, 2], [3, 4]], "y": [5, 6]}', 2, "list of pairs"),
        ('{"u": [[1, 2], [3, 4]]}', 2, "list of pairs"),
        ('{"u": [[1, 2]], "y": [[3, 4, 5]]}', 1, "y[0]:"),
        ('{"u": [[1, 2], [true, 2]], "y": [1, 2]}', 1, "u[1]:"),
        ('{"u": ["x"], "y": [[3, 4]]}', 1, "u[0]:"),
        ('{"u": [[[1, 2], [3, 4]], [5, 6]], "y": [1, 2]}', 2, "u[1]:"),
        ('{"u": [[[1, 2], [3]]], "y": [1]}', 2, "u[0][1]:"),
        (header(width=132) + bytes(8), 1, "2 columns x 8 bytes"),
        (header(width=129), 1, "bytes a value:"),
    ],
)
def test_a_doubtful_complex_message_is_refused(payload, inputs, named):
    with pytest.raises(WireError, match=re.escape(named)):
        decode(payload, inputs, complex_inputs=inputs)
