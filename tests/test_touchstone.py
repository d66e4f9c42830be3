import numpy as np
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
        ("# GHz S RI R 50\n", 1, "no rows"),
        ("# GHz S RI R 50\n" + "1 0 0\n2 0 0\n3 0 0\n", 1, "rows hold 1"),
        (VERSION_1.replace(" 0.", ",0."), 1, "commas"),
        (ROWS, 1, "option line"),
        (VERSION_1 + ROWS, 1, "do not ascend"),
        (VERSION_2.replace("cies] 2", "cies] 9"), 1, "claims 9"),
    ],
)
def test_damage_is_named(tmp_path, text, port, message):
    (tmp_path / "a.s2p").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=f"a.s2p.*{message}"):
        ji.read(tmp_path / "a.s2p", port=port)


@pytest.mark.parametrize(
    "text",
    [
        VERSION_1.replace("MHz S RI R 50", "R 50 ri S mhz"),
        VERSION_1.replace("MHz S RI R 50", "MHz RI") + "# GHz DB\n",
        VERSION_1 + "200 1.1 0.3 40 0.2\n300 1.1 0.3 40 0.2\n",
        VERSION_1.replace(".", ","),
        VERSION_1.replace(" 0 0 0.3", "\n 0 0 0.3"),
        "! Port impedance: 50 ohm\n! Gamma is S11\n! [Version] 2.0\n" + VERSION_1,
        VERSION_2.replace(
            "[Net", "[Begin Information]\n[Number of Ports] 7\n1 2\n[End Information]\n[Net"
        ),
        VERSION_2.replace("[End]", "[Noise Data]\n100 1.1 0.3 40 0.2\n[End]\n1 2 3"),
    ],
)
def test_what_the_specification_allows(tmp_path, text):
    (tmp_path / "a.s2p").write_text(text, "utf-8")
    spectrum = ji.read(tmp_path / "a.s2p", port=2)
    assert_allclose(spectrum.frequency, [1e8, 2e8])
    assert_allclose(spectrum.reflection, 0.3 + 0.4j)


def divider(series, shunt):
    """The parameters of a series impedance at port 1, and a shunt across port 2."""
    return {
        "Z": [[series + shunt, shunt], [shunt, shunt]],
        "Y": [[1 / series, -1 / series], [-1 / series, 1 / series + 1 / shunt]],
        "H": [[series, 1], [-1, 1 / shunt]],
        "G": np.array([[1, -shunt], [shunt, series * shunt]]) / (series + shunt),
    }


@pytest.mark.parametrize("kind", "ZYHG")
@pytest.mark.parametrize("version", [1, 2])
def test_other_parameters_against_a_circuit(tmp_path, kind, version):
    series, shunt, ends = 20 + 30j, 80 - 10j, (50, 50 if version == 1 else 75)
    unit = 50 if version == 1 else 1  # only version 1 is normalised
    matrix = np.array(divider(series / unit, shunt / unit)[kind])
    row = " ".join(f"{z.real} {z.imag}" for z in (matrix.T if version == 1 else matrix).ravel())
    keywords = (
        "[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference]\n50\n75\n[Network Data]"
    )
    text = (
        f"# {kind} RI\n1 {row}"
        if version == 1
        else f"[Version] 2.0\n# {kind} RI\n{keywords}\n1 {row}"
    )
    (tmp_path / "a.s2p").write_text(text)
    inputs = series + 1 / (1 / shunt + 1 / ends[1]), 1 / (1 / shunt + 1 / (series + ends[0]))
    for port, (z, end) in enumerate(zip(inputs, ends, strict=True), start=1):
        assert_allclose(ji.read(tmp_path / "a.s2p", port=port).reflection, (z - end) / (z + end))
