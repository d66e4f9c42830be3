import pytest
from numpy.testing import assert_allclose

import jaxinv as ji

ROWS = "100 0.1 0.2 0 0 0 0 0.3 0.4\n200 0.1 0.2 0 0 0 0 0.3 0.4\n"
VERSION_1 = "! 23 °C\n# MHz S RI R 50\n" + ROWS
VERSION_2 = (
    "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    f"[Number of Frequencies] 2\n[Network Data]\n{ROWS}[End]\n"
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(("name", "text"), [("a.S2P", VERSION_1), ("a.ts", VERSION_2)])
def test_either_port_of_either_version(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding)
    assert_allclose(ji.read(tmp_path / name).frequency, [1e8, 2e8])
    assert_allclose(ji.read(tmp_path / name).reflection, 0.1 + 0.2j)
    assert_allclose(ji.read(tmp_path / name, port=2).reflection, 0.3 + 0.4j)


@pytest.mark.parametrize(
    ("text", "port", "message"),
    [
        (VERSION_1, 3, "--port 3"),
        (VERSION_1[:-9], 1, "cut off"),
        (ROWS, 1, "option line"),
        (VERSION_1 + ROWS, 1, "do not ascend"),
        (VERSION_2.replace("cies] 2", "cies] 9"), 1, "claims 9"),
    ],
)
def test_damage_is_named(tmp_path, text, port, message):
    (tmp_path / "a.s2p").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=f"a.s2p.*{message}"):
        ji.read(tmp_path / "a.s2p", port=port)
