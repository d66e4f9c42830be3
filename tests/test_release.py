"""What a released jaxinv offered and stored. Entries are added here, and never changed."""

import csv
import inspect
import json
import operator
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv.cli.request import parse
from jaxinv.io.stored.journal import Journal

STORED = Path(__file__).with_name("stored")
NAMES = (STORED / "names-1.txt").read_text().splitlines()

MODEL = "--depth=1m --background=3:5 --bounds=1:9 --tolerance=0.2"
READING = (
    "--band=0:3GHz --port=2 --channel=2 --traces=1:9:2 --unit=GHz --columns=frequency,db,deg "
    "--step=1ns --conjugate --reference=a --empty=b --gate=1:2ns --average --time-zero=1ns "
    "--source=1m --shift"
)
OUTPUT = "--json --output=c --plot=d.png --overwrite"
METHODS = [
    "--method=layers --backing=free --max-layers=2",
    "--method=tail --nodes=21 --sweeps=2",
    "--method=ascending --nodes=21 --sweeps=2",
]
COMMANDS = [
    "invert a --calibration=2 --coordinator=localhost:1 --processes=2 --rank=1",
    "calibrate a b --contrast=4,7 --fit=gain,phase,offset --front=5mm,8mm",
]
KEYS = "trace status contrast contrast_interval product_only backing excess centroid misfit layers"


def arguments(function):
    """Those that may be given by position, in order, and those that need their name."""
    named = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    texts = [(p.kind is p.KEYWORD_ONLY, str(p.replace(annotation=p.empty))) for p in named]
    return [[text for kind, text in texts if kind is keyword] for keyword in (False, True)]


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_a_name_keeps_its_arguments_their_order_and_their_defaults(line):
    name, bracket, rest = line.partition("(")
    name, _, code = name.partition(" = ")
    found = operator.attrgetter(name)(ji)
    assert name.split(".")[0] in ji.__all__
    assert not code or found == int(code)
    if bracket:
        today = arguments(found.__init__ if inspect.isclass(found) else found)
        for released, ours in zip(rest[:-1].split("*"), today, strict=False):
            assert (", ".join(ours) + ", ").startswith(released.strip(", ") + ", ") or not released
            added = [text for text in ours if text not in released]
            assert all("=" in text for text in added)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("words", COMMANDS)
def test_every_flag_is_still_understood(words, method):
    request = parse(f"{words} {MODEL} {READING} {OUTPUT} {method}".split())
    model = (request.jobs[0].survey if "invert" in words else request).model
    assert (model.depth, model.background, model.bounds) == (1, (3, 5), (1, 9))
    assert parse(["demo", "--plot=a.png", "--overwrite"]).outputs.overwrite


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("survey.npz", "journal-1.json.partial"):
        shutil.copy(STORED / name, name)


@pytest.mark.usefixtures("survey")
def test_every_json_key_is_still_printed(command):
    line = "invert", "survey.npz", "--depth=1m", "--traces=0", "--json"
    good = json.loads(command(*line, "--background=0.99:1.01")[1])
    failed = json.loads(command(*line, "--conjugate")[1])
    assert good.keys() >= {*KEYS.split(), "permittivity_range"}
    assert good["layers"][0].keys() >= {"start", "thickness", "permittivity", "loss_tangent"}
    assert failed.keys() >= {*KEYS.split(), "message"}

    quick = "--method=ascending", "--nodes=21", "--sweeps=1", "--contrast=3"
    fit = json.loads(command("calibrate", *line[1:], *quick)[1])
    assert fit.keys() >= {"status", "format", "version", "gain", "phase", "offset", "fit"}
    assert fit["fit"].keys() >= {"error", "loss", "contrast", "status", "message"}


@pytest.mark.usefixtures("survey")
@pytest.mark.parametrize("caller", ["command", "python"])
def test_a_released_journal_resumes(command, monkeypatch, caller):
    """It holds two of four traces and half a line, and its run typed out a default."""
    solved, append = [], Journal.append
    monkeypatch.setattr(Journal, "append", lambda j, h, t: (solved.append(len(t)), append(j, h, t)))
    monkeypatch.setattr(ji, "__version__", "99.0")
    if caller == "command":
        flags = "--depth=1m", "--max-layers=6", "--calibration=1.0e0", "--output=journal-1.json"
        status, out, _ = command("invert", "survey.npz", *flags, "--json")
        assert status == 0
        contrast = [json.loads(line)["contrast"] for line in out.splitlines()]
    else:
        options = {"depth": 1, "calibration": "1.0e0", "output": "journal-1.json"}
        contrast = ji.invert_file("survey.npz", **options).contrast
    assert solved == [2]
    assert_allclose(contrast, [3, 4, 5, 6], rtol=0.005)
    assert_allclose(ji.load("journal-1.json").contrast, contrast)


@pytest.mark.usefixtures("survey")
def test_a_profile_is_written_as_it_was(command):
    command("invert", "survey.npz", "--depth=1m", "--traces=0:2", "--output=profile.csv")
    ours, released = (
        np.array(list(csv.reader(path.read_text().splitlines())))
        for path in (Path("profile.csv"), STORED / "profile-1.csv")
    )
    assert ours[0].tolist() == released[0].tolist()
    assert ours[:, 2:].tolist() == released[:, 2:].tolist()
    assert_allclose(ours[1:, :2].astype(float), released[1:, :2].astype(float), rtol=1e-6)


def test_released_pickles_open_and_work():
    result, study, spectrum, layers, method, calibration = pickle.loads(
        (STORED / "objects-1.pickle").read_bytes()
    )
    assert "contrast 4.001" in repr(result)
    assert study.gain.tolist() == [1]
    assert calibration.gain == 2
    assert_allclose(
        ji.simulate(layers, spectrum.wavenumber).reflection, spectrum.reflection, atol=0.02
    )
    assert ji.invert(spectrum, method).contrast == pytest.approx(float(result.contrast), rel=1e-6)
