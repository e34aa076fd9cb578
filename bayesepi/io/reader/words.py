"""The words that tables use for dates, totals and notes, in several languages."""

import re
import unicodedata
from collections.abc import Iterable

from bayesepi._errors import unknown_name


def fold(text: object) -> str:
    """Lower-case words without accents or punctuation, for comparing names."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    plain = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[\W_]+", " ", plain).strip()


def _words(text: str) -> frozenset[str]:
    return frozenset(fold(word) for word in text.split())


DATE = _words("date dates datum data fecha dato daterep tarih tanggal дата 日期 日付 年月日 날짜")
DAY = _words("day dd tag jour dia giorno dag 日")
MONTH = _words("month mm monat mois mes mese maand 月")
_TIME = _words("time timestamp datetime ds dt onset meldedatum 时间")
_YEAR = re.compile(r"(iso|mmwr|epi|melde)? ?(year|yr|yyyy|jahr|annee|anno|ano|jaar|年|年份)")
_WEEK = re.compile(
    r"(year ?)?(iso|mmwr|epi|epidemiological|melde|kalender)? ?"
    r"(week|wk|woche|kw|semaine|semana|settimana|周|周次)"
    r"( ?(no|nr|num|number|epidemiologica))?"
)
TOTAL = re.compile(
    r"(grand |sub ?)?(total[es]?|totaal|sum|summe|gesamt|insgesamt|overall|合计|总计|合計)"
)
EVERYONE = re.compile(
    r"(all|alle|tous|todos|tutti|both)"
    r"( (ages?|age groups?|regions?|states|counties|areas|locations|sexes|genders|persons|people))?"
    r"|全部"
)
NOTE = re.compile(
    r"[*†‡©]|//|(data )?(sources?|notes?|footnotes?|quelle|hinweis|fonte|fuente|nota)\b|注|.*来源",
    re.IGNORECASE,
)

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# "jui" begins both June and July in French.
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
DATE_FILLERS = _words(
    "st nd rd th er of the de del monday tuesday wednesday thursday friday saturday sunday "
    "mon tue tues wed thu thur thurs fri sat sun montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag mo di mi do fr sa so lundi mardi mercredi jeudi vendredi samedi dimanche "
    "lunes martes miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi "
    "venerdi sabato domenica"
)


def is_year(name: object) -> bool:
    return _YEAR.fullmatch(fold(name)) is not None


def is_week(name: object) -> bool:
    return _WEEK.fullmatch(fold(name)) is not None


def is_date_part(name: object) -> bool:
    return is_year(name) or is_week(name) or fold(name) in DAY | MONTH


def hints_at_date(name: object) -> bool:
    """Whether a header such as `Report date` says that its column holds dates."""
    words = fold(re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)))
    if words.endswith("to date"):
        return False
    named = not (DATE | _TIME).isdisjoint(words.split()) or words.endswith(("datum", "日期"))
    return named or words in DAY or is_week(name)


def find_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The one of `known` that `name` means, forgiving case and outer spaces."""
    known = list(known)
    wanted = unicodedata.normalize("NFC", str(name)).strip()
    if wanted in known:
        return wanted
    alike = [each for each in known if str(each).strip().casefold() == wanted.casefold()]
    if len(alike) != 1:
        raise unknown_name(kind, name, known)
    return alike[0]
