"""The configuration file, as editors save it."""

import pytest

from sparsetap_service.settings import load

TEXT = 'port = 8751\nmqtt_prefix = "Rücklauf"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    (path := tmp_path / "s.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert (load(path).port, load(path).mqtt_prefix) == (8751, "Rücklauf")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode("cp1252"), "line 2 is not UTF-8"),
        (TEXT.replace(" ", "\u00a0").encode(), "no-break space"),
        (TEXT.replace('"', "“").encode(), "typographic quotes"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, data, cause):
    (path := tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        load(path)
