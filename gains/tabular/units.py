"""The unit that a column's title names, such as `I/mA`, `Flow (L/hr)` or `test_time_s`.

Titles spell units in ways that no units library parses, and only a few quantities are read, so the
spellings are listed here.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple


class Unit(NamedTuple):
    """The value in its quantity's own unit is the one in this unit × `factor` + `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0


class Quantity(NamedTuple):
    name: str
    own: Unit
    spellings: Mapping[str, Unit]

    def examples(self) -> str:
        return ", ".join(list(dict.fromkeys(unit.name for unit in self.spellings.values()))[:5])


class UnknownUnitError(Exception):
    """Its argument is the unit as written."""


def _spelt(units: Mapping[Unit, str]) -> dict[str, Unit]:
    return {spelling: unit for unit, words in units.items() for spelling in words.split()}


def _quantity(name: str, units: Mapping[Unit, str]) -> Quantity:
    return Quantity(name, next(iter(units)), _spelt(units))


# fmt: off
TIME = _quantity("time", {
    Unit("s"): "s sec secs sek second seconds", Unit("min", 60): "min mins minute minutes",
    Unit("h", 3600): "h hr hrs std hour hours", Unit("days", 86_400): "d day days",
    Unit("ms", 1e-3): "ms msec millis milliseconds", Unit("µs", 1e-6): "us μs microseconds",
    Unit("ns", 1e-9): "ns nanoseconds",
})
CURRENT = _quantity("current", {
    Unit("A"): "a amp amps ampere amperes adc", Unit("mA", 1e-3): "ma milliamps",
    Unit("kA", 1e3): "ka", Unit("µA", 1e-6): "ua μa",
})
VOLTAGE = _quantity("voltage", {Unit("V"): "v volt volts vdc", Unit("mV", 1e-3): "mv millivolts"})
TEMPERATURE = _quantity("temperature", {
    Unit("°C"): "c degc celsius", Unit("K", 1, -273.15): "k kelvin",
    Unit("°F", 5 / 9, -160 / 9): "f degf fahrenheit",
})
POWER = _quantity("power", {Unit("W"): "w watt watts", Unit("kW", 1e3): "kw"})
SHARE = _quantity("share", {Unit("a fraction"): "- 1 pu fraction", Unit("%", 0.01): "% pct percent"})
_LITRES = _spelt({
    Unit("L"): "l lt ltr litre litres liter liters dm3", Unit("mL", 1e-3): "ml cm3 cc",
    Unit("m³", 1e3): "m3", Unit("US gal", 3.785411784): "gal gallons",
})
# fmt: on
_PER = {key: unit for key, unit in TIME.spellings.items() if 1 <= unit.factor <= 3600}
_FLOWS = {
    f"{volume}{per}{time}": Unit(f"{v.name}/{t.name}", 60 * v.factor / t.factor)
    for volume, v in _LITRES.items()
    for time, t in _PER.items()
    for per in ("/", "")
}
_SHORT = {"lpm": "l/min", "lph": "l/h", "lps": "l/s", "gpm": "gal/min", "gph": "gal/h"}
FLOW = Quantity("flow", _FLOWS["l/min"], _FLOWS | {k: _FLOWS[v] for k, v in _SHORT.items()})
REFERENCE = _quantity(
    "pump's reference",
    {Unit("V"): "v volt volts vdc", Unit("V", 1e-3): "mv", Unit("Hz"): "hz", Unit("mA"): "ma"}
    | {Unit("%"): "% pct percent", Unit("rpm"): "rpm 1/min u/min"},
)

# As the last word of a title, these are units, and not a part of its name.
_FOREIGN = re.compile(
    r"[kmg]?wh?|k?va|m?ah|m?v|hz|weeks?|months?|years?|(k?g|lb|ft3|cf)/?[a-z]{1,3}"
)


def unit_of(title: str, quantity: Quantity) -> Unit | None:
    """None if the title names none. Raises UnknownUnitError for one that is not of this quantity."""
    marked = re.findall(r"[(\[{<]\s*([^()\[\]{}<>]+?)\s*[)\]}>]", title)[::-1]
    for text in marked:
        if unit := quantity.spellings.get(_plain(text)):
            return unit
    if marked:
        raise UnknownUnitError(marked[0])
    endings = list(_endings(title))
    for text in endings:
        if unit := quantity.spellings.get(_plain(text)):
            return unit
    for text in endings:
        if _FOREIGN.fullmatch(_plain(text)):
            raise UnknownUnitError(text)
    if slashed := re.search(r"/\s*(\S{1,5})$", title):
        raise UnknownUnitError(slashed[1])
    return None


def _endings(title: str) -> Iterator[str]:
    """From each word after the first to the end, the longest first. A title may be a unit alone."""
    if len(title) > 1:
        yield title
    for gap in re.finditer(r"[\s_/,.:|-]+(?=.)|(?=%)|(?<=[a-z]{3})(?=[A-Z])", title):
        yield title[gap.end() :]


def _plain(unit: str) -> str:
    unit = re.sub(r"[\s_]+per[\s_]+", "/", unit.casefold().replace("³", "3"))
    unit = re.sub(r"[\s·.*]+([a-z]+)(\^?-1|⁻¹)$", r"/\1", unit)
    return re.sub(r"[\s_°º^.]", "", unit)
