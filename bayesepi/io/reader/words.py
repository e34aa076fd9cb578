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
_MONTH = re.compile(
    r"(calendar |melde)?(month|mm|monat|mois|mes|mese|maand|月|月份)( ?(no|nr|num|number|name))?"
)
_QUARTER = re.compile(r"(quarter|qtr|quartal|trimestre|kwartaal|季度)( ?(no|nr|num|number))?")
# Shortest first, since `year_month` holds months.
_PERIOD_WORDS = {
    "week": re.compile(r"(week|woche|weeknum|\bwk|\bkw|semaine|semana|settimana)\b|周"),
    "month": re.compile(r"(month|monat|maand|\bmois|\bmes|\bmese|yyyy ?mm|yearmon)\b|月份|年月$"),
    "quarter": re.compile(r"(quarter|qtr|quartal|trimestre|kwartaal)\b|季度"),
    "year": re.compile(r"(year|jahr|jaar|\bannee|\banno|\bano)\b|年份"),
}
_PERIOD = re.compile(r"\b(period[eo]?|periodname|periodid|zeitraum)\b")
_ELAPSED = re.compile(r"^(t|h|hrs?|[dh]pi|(minute|hour|day|week|month|year)s?|tage|stunden|zeit)\b")
_START = re.compile(
    r"\b(start(s|ing)?|begin(s|ning)?|commenc\w+|from|von|debut|ini|inici\w+|inizio|desde|sdate"
    r"|first day|week of$|w c$)\b|(week|month|date)(start|begin)|(start|begin)dat|beginn\b|anfang|开始"
)
_END = re.compile(
    r"\b(end(s|ing|ed|e)?|to|until|through|bis|fin|fim|fine|hasta|edate|last day|w e$)\b"
    r"|(week|month|date)end|end(date|datum)|(wochen|monats)ende|结束"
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


def is_month(name: object) -> bool:
    return _MONTH.fullmatch(fold(name)) is not None


def is_quarter(name: object) -> bool:
    return _QUARTER.fullmatch(fold(name)) is not None


def is_season(name: object) -> bool:
    return re.search("season|saison|seizoen|stagione|temporada", fold(name)) is not None


def is_date_part(name: object) -> bool:
    return is_year(name) or is_quarter(name) or is_month(name) or is_week(name) or fold(name) in DAY


def _spaced(name: object) -> str:
    """Folded, with the words of `dateRep` apart."""
    return fold(re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)))


def period_named(name: object) -> str | None:
    """The shortest of week, month, quarter and year that a header mentions."""
    words = _spaced(name)
    return next((period for period, word in _PERIOD_WORDS.items() if word.search(words)), None)


def hints_at_period(name: object) -> bool:
    return is_date_part(name) or bool(period_named(name) or _PERIOD.search(_spaced(name)))


def names_a_time(name: object) -> bool:
    """Whether a header such as `hours` or `dpi` is that of a time since some start."""
    return hints_at_date(name) or is_date_part(name) or bool(_ELAPSED.search(_spaced(name)))


def says_end(name: object) -> bool:
    return _END.search(_spaced(name)) is not None


def says_start(name: object) -> bool:
    return _START.search(_spaced(name)) is not None and not says_end(name)


def hints_at_date(name: object) -> bool:
    """Whether a header such as `Report date` says that its column holds dates."""
    words = _spaced(name)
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
