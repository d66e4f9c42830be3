"""What each column of a table means: from its title, or from `columns` and `unit`."""

import re
from typing import NamedTuple

from jaxinv.io.readers.recording import Options
from jaxinv.support import units

ROLES = (
    "frequency",
    "time",
    "amplitude",
    "real",
    "imag",
    "mag",
    "db",
    "deg",
    "rad",
    "noise",
    "skip",
)
ASK = f"Name each column with --columns (columns=), from: {', '.join(ROLES)}."

# In order of precedence: "Mag (dB)" is in decibels.
_WORDS = {
    "skip": r"index|idx|ohms?|ω|[zy]\d*|vswr|swr|delay|loss",
    "db": r"db|logmag",
    "deg": r"deg|degs|degrees?|°|º",
    "rad": r"rad|radians?",
    "phase": r"phase|pha?|ang|angle|arg",
    "real": r"re|real",
    "imag": r"im|imag|imaginary",
    "mag": r"mag|magnitude|abs|lin|linmag|modulus|amplitude|\|",
}
_UNCERTAINTY = r"u|unc|uncertainty|std|sigma|noise|err|error"
_SPELLED = {"sec": "s", "second": "s", "nsec": "ns", "nanosecond": "ns", "picosecond": "ps"}


class Layout(NamedTuple):
    """A role for each column, and the factor from the axis's unit to hertz or seconds.

    A role that starts with "u " is the standard uncertainty of that role.
    """

    roles: list[str]
    factor: float


def interpret(titles: list[str], options: Options) -> Layout:
    words = [_words(title) for title in titles]
    given = None if options.unit is None else checked_unit(options.unit)
    if options.columns is None:
        roles = _from_titles(titles, words, given, options.port)
    else:
        roles = _from_option(options.columns, len(titles))
    axis = "frequency" if "frequency" in roles else "time"
    table, index = units.FREQUENCY if axis == "frequency" else units.TIME, roles.index(axis)
    stated = _unit(words[index], table)
    if given and (given not in table or stated not in (None, given)):
        name = titles[index] or axis
        raise ValueError(f"--unit {options.unit} contradicts its column {name!r}. Leave it out.")
    if (unit := stated or given) is None:
        example = "GHz" if axis == "frequency" else "ns"
        raise ValueError(
            f"the unit of its column {titles[index] or axis!r} is not stated. "
            f"Give it with --unit (unit=), as in --unit {example}."
        )
    return Layout(roles, table[unit])


def checked_unit(unit: str) -> str:
    if (name := units.normalise(unit)) not in units.FREQUENCY | units.TIME:
        raise ValueError(f"--unit must be a unit of frequency or time, such as GHz; got {unit!r}.")
    return name


def _from_option(columns: str, count: int) -> list[str]:
    roles = [role.strip().lower() for role in columns.split(",")]
    if not set(roles) <= set(ROLES) or roles.count("frequency") + roles.count("time") != 1:
        raise ValueError(f"--columns {columns} needs one frequency or time, and known names. {ASK}")
    if len(roles) > count:
        raise ValueError(f"--columns names {len(roles)} columns, but the table has {count}.")
    return roles + ["amplitude" if "time" in roles else "skip"] * (count - len(roles))


def _from_titles(
    titles: list[str], words: list[list[str]], unit: str | None, port: int
) -> list[str]:
    def first(pattern: str, table: dict[str, float]) -> int | None:
        named = [i for i, w in enumerate(words) if w and re.fullmatch(pattern, w[0])]
        timed = [i for i, w in enumerate(words) if _unit(w, table) and "delay" not in w]
        return next(iter(named + timed), None)

    frequency = first(r"f|freq.*|stimulus", units.FREQUENCY)
    time = first(r"t|time|twt", units.TIME)
    if frequency is None and (time is not None or unit in units.TIME):
        axis = time or 0
        # Whatever stands before the time, or counts the samples, is not a trace.
        counts = [re.fullmatch(r"index|samples?|depth.*", " ".join(w)) for w in words]
        roles = [
            "skip" if (i < axis and not w) or c else "amplitude"
            for i, (w, c) in enumerate(zip(words, counts, strict=True))
        ]
        return [*roles[:axis], "time", *roles[axis + 1 :]]
    if frequency is None:
        raise ValueError(
            "no column is titled as a frequency or a time. For a trace give --unit (unit=), as in "
            "--unit ns; for a spectrum give --columns too, as in --columns frequency,real,imag."
        )
    roles = ["frequency" if i == frequency else _role(t, port) for i, t in enumerate(titles)]
    if "phase" in roles:
        title = titles[roles.index("phase")]
        raise ValueError(f"its column {title!r} could be in degrees or in radians. {ASK}")
    named = set(filter(None, map(_ports, titles)))
    if named and (port, port) not in named:
        raise ValueError(f"it has no columns for S{port}{port}. Choose another --port. {ASK}")
    return roles


def _role(title: str, port: int) -> str:
    if _ports(title) not in (None, (port, port)):
        return "skip"
    words = _words(title)
    matches = (role for role, pattern in _WORDS.items() if _has(words, pattern))
    role = next(matches, "skip")
    if not _has(words, _UNCERTAINTY) or ("u" in words and "a" in words):  # a.u. is a unit
        return role
    return f"u {role}" if role != "skip" else "noise"


def _ports(title: str) -> tuple[int, int] | None:
    found = re.search(r"(?i)s[\[(_]?(\d)(\d)(?!\d)", title)
    return None if found is None else (int(found[1]), int(found[2]))


def _words(title: str) -> list[str]:
    """Lower-case words, without the S-parameter's name: "ReS11" gives "re"."""
    title = re.sub(r"s[\[(_]?\d\d(?!\d)", " ", units.normalise(title))
    title = re.sub(r"\b(freq|frequency|time)(?=[kmgt]?hz\b|[unp]s\b)", r"\1 ", title)
    return re.findall(r"[^\W\d_]+\d*|[°|]", title)


def _has(words: list[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _unit(words: list[str], table: dict[str, float]) -> str | None:
    names = (_SPELLED.get(word.removesuffix("s"), word) for word in words)
    return next((name for name in names if name in table), None)
