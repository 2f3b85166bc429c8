"""Write the built-in table of public holidays, and the countries of the time zones.

    pip install holidays
    python3 scripts/holiday_table.py

The days come from the `holidays` package of the Vacanza team (MIT), and the zones from the
system's tz database (public domain). `src/holidays/region.rs` describes the table's format.
"""

import gzip
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from datetime import date, timedelta
from importlib.metadata import distribution
from pathlib import Path

import holidays

FOLDER = Path(__file__).parent.parent / "src" / "holidays"
ZONEINFO = Path("/usr/share/zoneinfo")
YEARS = range(2000, 2041)

Days = dict[date, str]

# The package's "public" category follows the law. Most people also have these days off, which it
# files under another: by country or region, the category and a pattern for their names.
ALSO_OFF = {
    "BR": ("optional", "Carnival|Corpus Christi"),
    "CA": ("optional", "Boxing Day|Civic|Heritage|Natal|Terry Fox|Thanksgiving|Victoria"),
    "CH": ("optional", "Berchtold|^Good Friday|Monday|Stephen"),
    "DE-BY": ("catholic", ""),
    "DK": ("optional", "Eve"),
    "HK": ("optional", ""),
    "ID": ("government", ""),
    "JP": ("bank", ""),
    "KR": ("bank", ""),
    "PT": ("optional", "Carnival"),
    "SE": ("de_facto", ""),
    "TW": ("optional", "Labor Day"),
}
# These "public" days close government offices at most, and business goes on.
WORKED = {
    "NL": "Good Friday",
    "US": "Arbor|Bennington|Cabrini|Chavez|Confederate|Diwali|Election|In Texas|Jefferson Davis|"
    "^Lee.Jackson|^Lincoln's Birthday|Lyndon|Pulaski|^Robert E. Lee|San Jacinto|State Holiday|"
    "Susan B|Texas Independence|Truman",
}
# A country as a whole has the days that this share of its subdivisions have, such as Easter
# Monday in the United Kingdom.
MOST = 2 / 3
# A holiday was renamed if, having lasted this many years, it gives way to another as lasting...
LASTING_YEARS = 3
# ...that falls this near in the next year.
NEAR_DAYS = 7
# A yearly holiday that stops in these years has run out of dates. One that stops sooner was
# abolished or is announced yearly, and one that stops later may only have met another.
CALENDARS_END = range(2030, 2038)

MOVED = re.compile(
    r" \((observed|observed, estimated|in lieu|substitute day)\)"
    r"|^(Alternative holiday for|Day off for|Monday following) "
)


def plain_name(name: str) -> str:
    """The same in every year, whether the day was moved or its date is an estimate."""
    if name.startswith("Day off (substituted"):
        return "Bridge Public Holiday"
    return MOVED.sub("", name).replace(" (estimated)", "")


def listed(country: str, part: str | None, category: str) -> dict[date, list[str]]:
    found = holidays.country_holidays(
        country, subdiv=part, years=YEARS, categories=[category], language="en_US"
    )
    return {day: found.get_list(day) for day in sorted(found) if day.year in YEARS}


def days_off(country: str, part: str | None) -> Days:
    worked = re.compile(WORKED.get(country, "^Sunday$"))
    names = {
        day: kept
        for day, all_names in listed(country, part, "public").items()
        if (kept := [name for name in all_names if not worked.search(name)])
    }
    if also := ALSO_OFF.get(f"{country}-{part}") or ALSO_OFF.get(country):
        for day, others in listed(country, part, also[0]).items():
            if kept := [name for name in others if re.search(also[1], name)]:
                names.setdefault(day, kept)
    counts = Counter(plain_name(name) for on_day in names.values() for name in on_day)
    days: Days = {}
    for day, on_day in sorted(names.items()):
        # Of two on one day, the one that belongs there wins, and then the commoner.
        name = min(on_day, key=lambda n: (bool(MOVED.search(n)), -counts[plain_name(n)], n))
        # Japan does not say which holiday it makes up for: it is last Sunday's.
        sunday = day - timedelta(day.isoweekday())
        days[day] = days.get(sunday, name) if name == "Substitute Holiday" else plain_name(name)
    return days


def under_latest_names(days: Days) -> Days:
    """The Queen's Birthday becomes the King's, so that what was learnt of it carries over."""
    dates = defaultdict(list)
    for day, name in sorted(days.items()):
        dates[name].append(day)
    lasting = {n: d for n, d in dates.items() if len({day.year for day in d}) >= LASTING_YEARS}
    latest: dict[str, str] = {}
    for old in sorted(lasting, key=lambda name: lasting[name][-1], reverse=True):
        due = lasting[old][-1] + timedelta(365)
        gap, new = min((abs((first - due).days), name) for name, (first, *_) in lasting.items())
        if gap <= NEAR_DAYS:
            latest[old] = latest.get(new, new)
    return {day: latest.get(name, name) for day, name in days.items()}


def last_year(country: str, days: Days) -> int:
    """The package stops early for some countries, and for some lunar calendars."""
    years = defaultdict(set)
    for day, name in days.items():
        years[name].add(day.year)
    ends = [max(held) for held in years.values() if {*range(max(held) - 3, max(held))} <= held]
    early = [end for end in ends if end in CALENDARS_END]
    return min(YEARS[-1], holidays.country_holidays(country).end_year, *early)


def code_of(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[A-Z0-9]+", letters.upper()))


def section(code: str, aliases: list[str], last: int, days: Days) -> list[str]:
    gaps: dict[str, list[int]] = defaultdict(list)
    for day, name in sorted(days.items()):
        gaps[name].append((day - date(YEARS[0], 1, 1)).days - sum(gaps[name]))
    head = " ".join(dict.fromkeys([f"={last}", code, *aliases]))
    return [head, *(f"{name}\t{' '.join(map(str, gaps[name]))}" for name in sorted(gaps))]


def country_sections(country: str, parts: list[str], aliases: list[str]) -> list[str]:
    by_part = {part: days_off(country, part) for part in parts}
    whole = days_off(country, None)
    shared = Counter(day for days in by_part.values() for day in days)
    for day in shared.keys() - whole.keys():
        if shared[day] >= max(MOST * len(parts), 3):
            names = Counter(days[day] for days in by_part.values() if day in days)
            whole[day] = names.most_common(1)[0][0]
    whole = under_latest_names(whole)
    lines = section(country, aliases, last_year(country, whole), whole)
    part_aliases = holidays.country_holidays(country).get_subdivision_aliases()
    for part in parts:
        days = under_latest_names(by_part[part])
        changes = {d: days.get(d, "") for d in days | whole if days.get(d) != whole.get(d)}
        names_of_part = [f"{country}-{code_of(name)}" for name in part_aliases.get(part, [])]
        known = [name for name in names_of_part if not name.endswith("-")]
        lines += section(f"{country}-{code_of(part)}", known, last_year(country, days), changes)
    return lines


def table() -> list[str]:
    lines = []
    entities = {codes[1]: codes for codes in holidays.registry.COUNTRIES.values()}
    for country, parts in sorted(holidays.list_supported_countries(False).items()):
        name, _, *others = entities[country]
        aliases = [code_of(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)), *others]
        lines += country_sections(country, parts, aliases)
    return lines


def zones() -> list[str]:
    """A line for each country: its code and its zones, with their old names."""
    rows = (line.split("\t") for line in (ZONEINFO / "zone.tab").read_text().splitlines())
    country_of = {row[2]: row[0] for row in rows if not row[0].startswith("#")}
    for line in (ZONEINFO / "tzdata.zi").read_text().splitlines():
        match line.split():
            case ["L", zone, old] if "/" in old and zone in country_of:
                country_of.setdefault(old, country_of[zone])
    return [
        " ".join([country, *sorted(zone for zone in country_of if country_of[zone] == country)])
        for country in sorted(set(country_of.values()) & set(holidays.list_supported_countries()))
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    licence = distribution("holidays").read_text("licenses/LICENSE")
    credit = f"table.gz is derived from the Python package holidays {holidays.__version__}."
    (FOLDER / "LICENSE").write_text(f"{credit}\n\n{licence}")
    (FOLDER / "table.gz").write_bytes(gzip.compress("\n".join(table()).encode(), mtime=0))
    (FOLDER / "zones.txt").write_text("\n".join(zones()) + "\n")


if __name__ == "__main__":
    main()
