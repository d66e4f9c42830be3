"""Permittivity against depth from one backscattered signal."""

import importlib
import sys
from typing import Any

from jaxinv.calibration import Calibration, CalibrationFit
from jaxinv.forward.simulate import field, lippmann_schwinger, simulate
from jaxinv.geometry import Antenna, Oblique, Waveguide
from jaxinv.inversion.invert import invert
from jaxinv.io.readers.read import read
from jaxinv.io.stored.store import load, save
from jaxinv.media import Layers, Profile
from jaxinv.methods.ascending import AscendingMarching
from jaxinv.methods.base import Estimate, Method, Problem
from jaxinv.methods.layer_fit import LayerFit
from jaxinv.methods.profile_fit import ProfileFit
from jaxinv.methods.tail import TailMarching
from jaxinv.qrm.solve import solve_qrm
from jaxinv.result import Reconstruction
from jaxinv.spectrum import Spectrum
from jaxinv.status import Status
from jaxinv.studies.calibrate import calibrate
from jaxinv.studies.sensitivity import sensitivity
from jaxinv.survey.invert_file import invert_file
from jaxinv.trace import Trace

__version__ = "0.1.0"

# Pickles name a class by the module that held it when they were written.
sys.modules["jaxinv.sensitivity"] = sys.modules[sensitivity.__module__]

__all__ = [
    "Antenna",
    "AscendingMarching",
    "Calibration",
    "CalibrationFit",
    "Estimate",
    "LayerFit",
    "Layers",
    "Method",
    "Oblique",
    "Problem",
    "Profile",
    "ProfileFit",
    "Reconstruction",
    "Spectrum",
    "Status",
    "TailMarching",
    "Trace",
    "Waveguide",
    "calibrate",
    "field",
    "invert",
    "invert_file",
    "lippmann_schwinger",
    "load",
    "plot",
    "read",
    "save",
    "sensitivity",
    "simulate",
    "solve_qrm",
]


def __getattr__(name: str) -> Any:
    """Import Matplotlib only when `jaxinv.plot` is first used."""
    if name == "plot":
        return importlib.import_module("jaxinv.plot")
    raise AttributeError(f"module 'jaxinv' has no attribute {name!r}")
