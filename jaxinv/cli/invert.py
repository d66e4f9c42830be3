"""`jaxinv invert`: print a file's results as they come, and draw them."""

import sys

import numpy as np

from jaxinv.cli.figures import Picture
from jaxinv.cli.printing import Printer
from jaxinv.cli.request import Invert, Outputs
from jaxinv.support.progress import print_above_bar
from jaxinv.survey.identity import input_files
from jaxinv.survey.run import Survey, open_survey


def run(command: Invert) -> int:
    request = command.survey
    if request.hosts.leads:
        command.outputs.check(input_files(request))
    with open_survey(request) as survey:
        if request.hosts.leads:
            return _present(survey, command.outputs)
        return max([int(not np.all(part.result.ok)) for part in survey.parts()], default=0)


def _present(survey: Survey, outputs: Outputs) -> int:
    data = survey.data
    printer = Printer(survey.request, outputs.json, data.impedance)
    picture = Picture(survey, outputs)
    for part in survey.parts():
        print_above_bar(printer.lines(part.result, part.rows))
        if outputs.plot:
            picture.add(part)
    failed = printer.tally.failed > 0
    if (failed and outputs.json) or not (data.single or outputs.json):
        print(printer.closing(), file=sys.stderr)
    if outputs.plot:
        picture.save()
    return int(failed)
