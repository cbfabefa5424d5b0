"""What a column's name says of its purpose. The patterns are matched against `plain` names."""

import re

from .options import SECONDS
from .table import plain

_UNIT_WORDS = {
    "s": "s|secs?|seconds?|sekunden?|с",
    "ms": "ms|msecs?|millis|millitm|milli ?sec(ond)?s?|мс",
    "us": "us|μs|µs|usecs?|micros|micro ?sec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(ond)?s?",
    "min": "min|mins|minutes",
    "h": "h|hrs?|hours",
    "d": "d|days",
}
_TIME_WORDS = (
    "(date ?)?time ?(stamp)?|date|stamp|zeit(stempel)?|datum|uhrzeit|tiempo|fecha|hora|heure|horodatage|tijd|epoch"
    "|elapsed|uptime|millis|micros|时间|時間|時刻|время"
)
_TIME = re.compile(
    rf"(t|ts|tout|x axis|x value|sec(ond)?s?|{_TIME_WORDS})( ({'|'.join(_UNIT_WORDS.values())}|utc|local))?"
)
LIKE_TIME = re.compile(
    rf".*\b({_TIME_WORDS}|t|ts|ticks?|clock|utc|unix\w*|temps|tempo|tid|ms|secs?|[a-z]+time)\b.*"
)
"""It is time if its values also run one way: "log time" is, and "rise time" is not."""
SINCE = re.compile(r"(?P<unit>\w+) since (?P<date>\d.*)")
"""A unit of time in netCDF."""
UPTIME = re.compile(r".*\b(uptime|millis|micros|ticks?|boot)\b.*")
COUNTER = re.compile(
    r"index|sample|step|record|recno|row|seq(uence)?|unnamed 0|#"
    r"|(sample|row|record|line|scan) ?(no|nr|num(ber)?|index|#)"
)
LIKE_COUNTER = re.compile(r"|[nkix]|no|nr|idx|id|count(er)?|frame|scan|line|packet|index level 0")
ID = re.compile(r"(.* )?(id|uuid)|(tag|device|sensor|node|station|point)(id| ?index)|serial( n\w*)?|table")
KEY = re.compile(
    r"(.* )?(tag|name|tagname|series|metric|field|measurement|sensor|signal|channel|variable|varname|parameter|point"
    r"|item|topic|key|entity|rig|device|node|station|host|machine|location|source)"
)
"""It tells the series of a long table apart."""
VALUE = re.compile(
    r"(var|tag|raw|numeric|float|double|int)? ?val(ue)?|state|reading|(mess)?wert|valeur|valor|v"
)
QUALITY = re.compile(r"(data ?|opc ?|(?P<of>.*) )?(quality|integrity|status( code)?|validity|(is )?good|q)")
DOUBT = re.compile(r"(is )?(questionable|bad)")
UNIT = re.compile(r"(eng(ineering)? )?units?( of measure(ment)?| abbreviation)?|uom|einheit")
REMARK = re.compile(r"comments?|descript(ion|or)|notes?|remarks?|result|table|substituted|annotated|marker")
SPARE = re.compile(r"|tags|untitled( \d+)?")
"""Programs write such columns whether or not they have anything to put in them."""
YEAR, MONTH, DAY_OF_MONTH = "year|yyyy|yy|yr|jahr", "month|mo|mm|monat", "day|dd|dy|tag"
DAY_OF_YEAR = "doy|day of year|julian day|jday"
DIAL = "hour|hh|hr|stunde", "min(ute)?|mm|mn", "sec(ond)?|ss|sekunde"


def is_time_name(name: str) -> bool:
    """A capital T is a temperature."""
    return bool(_TIME.fullmatch(plain(name))) and not re.match(r"Ts?\b(?! ?[(\[][mµun]?s[)\]])", name.strip())


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, given as a symbol or a word."""
    return next(
        (SECONDS[key] for key, words in _UNIT_WORDS.items() if re.fullmatch(words, unit.lower())), None
    )
