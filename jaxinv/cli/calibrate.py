"""`jaxinv calibrate`."""

import json
import sys
from argparse import Namespace

import jaxinv
from jaxinv.calibration import Calibration
from jaxinv.cli.figures import figure
from jaxinv.cli.outputs import check_outputs
from jaxinv.cli.settings import settings
from jaxinv.inversion.invert import checked
from jaxinv.io.readers.read import naming
from jaxinv.io.stored import records
from jaxinv.io.stored.store import save
from jaxinv.status import Status
from jaxinv.studies.calibrate import calibrate
from jaxinv.survey.measurement import Measurement


def run(args: Namespace) -> int:
    check_outputs(args, [*args.files, args.reference, args.empty])
    arguments, spectra, count = settings(args), [], 0
    for path in args.files:
        measurement = Measurement(path, args, Calibration())
        spectra.append(measurement.spectrum(measurement.rows))
        count += 1 if measurement.single else len(measurement.rows)
        with naming(path):
            checked(spectra[-1], *arguments.values())
    for name in ("contrast", "front"):
        if len(given := getattr(args, name) or [0]) not in (1, count):
            raise ValueError(f"--{name} has {len(given)} values, but there are {count} targets.")
    fit = calibrate(spectra, contrast=args.contrast, fit=args.fit, front=args.front, **arguments)

    status = {"status": Status(int(fit.status)).label}
    print(json.dumps(status | records.calibration_record(fit)) if args.json else repr(fit))
    if args.output and fit.ok:
        save(args.output, fit, overwrite=args.overwrite)
    elif args.output:
        print(f"jaxinv: the calibration failed, so {args.output} is not written.", file=sys.stderr)
    if args.plot:
        with figure(args, 1, 1) as axes:
            jaxinv.plot.calibration(fit, ax=axes[0, 0])
    return int(not fit.ok)
