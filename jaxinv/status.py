"""How a reconstruction ended, and what to try next."""

import enum


class Status(enum.IntEnum):
    """Compare with `result.status`. The numbers are stored in files, and never change."""

    OK = 0
    INVALID_DATA = 1
    DIVERGED = 2
    POOR_FIT = 3
    CONFINED = 4
    ACAUSAL = 5
    NOT_PASSIVE = 6
    UNDETERMINED = 7
    AMBIGUOUS = 8
    WRONG_SETUP = 9

    @property
    def label(self) -> str:
        """The name that the command prints."""
        return self.name.lower().replace("_", "-")

    @property
    def message(self) -> str:
        """The likely cause and the next step."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The reconstruction fits the data.",
    Status.INVALID_DATA: (
        "The data hold NaN or infinity, or fewer than three usable wavenumbers, or the depth, "
        "background or bounds are impossible. Drop or repair this trace, or check the settings."
    ),
    Status.DIVERGED: (
        "The method diverged, as the paper's march does on strong targets and wide bands. "
        "Use the layer fit, or a lower band."
    ),
    Status.POOR_FIT: (
        "The reconstruction does not explain the data. If the misfit is what you expect of this "
        "set-up, raise --tolerance."
    ),
    Status.CONFINED: (
        "The bounds or the depth keep the fit from a clearly better one. "
        "Widen --bounds or increase --depth."
    ),
    Status.ACAUSAL: (
        "No fit was found, and the echoes seem to arrive before the wave was sent. The data "
        "probably use the time factor exp(-iwt): conjugate them (--conjugate, or "
        "Spectrum.conjugate()). Otherwise the reference plane lies behind the target: for a "
        "trace, check the time zero and the source's distance."
    ),
    Status.NOT_PASSIVE: (
        "No fit was found, and more is reflected than was sent. "
        "Check the calibration or the reference, and the meaning of each column."
    ),
    Status.UNDETERMINED: (
        "Fit fewer calibration factors, add different targets or a wider band, "
        "or give the position of the targets' front faces."
    ),
    Status.AMBIGUOUS: (
        "Stacks that differ materially explain the data equally well. "
        "Give the thicknesses that you know with --thickness, or measure a wider band."
    ),
    Status.WRONG_SETUP: (
        "Another set-up explains the data clearly better. Check the backing and the waveguide."
    ),
}
