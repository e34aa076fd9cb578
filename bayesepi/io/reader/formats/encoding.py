"""The character encoding of a text file."""

import codecs
import re
from functools import partial
from pathlib import Path

import charset_normalizer

from bayesepi._errors import InputError, warn

_BLOCK = 1 << 20
_SAMPLE = 1 << 16
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN_LETTERS = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üœŒ"
_WESTERN_SIGNS = "\u00a0€£°ºª±µ²§©®«»¿¡·×–—‘’“”„…•†‡‰´"
_KOREAN_SYLLABLES = frozenset(
    "날짜일자확진사망지역서울부산대구경기도시신규누적환수발생명계국내검이"
)


def encoding_of(path: Path) -> str:
    """The encoding that the file marks or that its text bears out; a warning if it is a guess."""
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if b"\0" in start:
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) > 4 * min(even, odd) + len(start) // 8:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(f"{path.name} holds NUL bytes, so it is not text. Save it as CSV or xlsx.")
    if _is_utf8(path):
        return "utf-8"
    sample = _lines_beyond_ascii(path)
    _refuse_damaged_utf8(path, sample)
    # Statistical detectors are unreliable on a few words among numbers, so they come last.
    if _looks_western(sample):
        return "cp1252"
    if _looks_korean(sample):
        return "cp949"
    if _looks_chinese(sample):
        return "gb18030"
    if _looks_russian(sample):
        guess = "cp1251"
    elif (best := charset_normalizer.from_bytes(sample).best()) is not None:
        guess = best.encoding
    else:
        raise InputError(f"The encoding of {path.name} is unclear. Name it with encoding=.")
    warn(
        f"{path.name} does not mark its encoding and was read as {guess}. "
        "If names look wrong, pass encoding=.",
        UserWarning,
    )
    return guess


def _refuse_damaged_utf8(path: Path, sample: bytes) -> None:
    """Any one code page would garble a file that is UTF-8 but for a few pasted bytes."""
    text = sample.decode("utf-8", errors="replace")
    bad = text.count("\ufffd")
    if bad and sum(not each.isascii() for each in text) > 5 * bad:
        at = text.index("\ufffd")
        raise InputError(
            f"{path.name} is UTF-8 except near {text[max(at - 15, 0) : at + 15]!r}. "
            "Retype that text, or name another encoding with encoding=."
        )


def _is_utf8(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            for _ in codecs.iterdecode(iter(partial(file.read, _BLOCK), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            return False
    return True


def _lines_beyond_ascii(path: Path) -> bytes:
    sample = bytearray()
    with path.open(encoding="latin-1") as file:
        for line in iter(partial(file.readline, _SAMPLE), ""):
            if not line.isascii():
                sample += line.encode("latin-1")
                if len(sample) > _SAMPLE:
                    break
    return bytes(sample)


def _looks_western(sample: bytes) -> bool:
    """Accents come singly or in pairs within Latin words; other scripts come in runs."""
    text = sample.decode("cp1252", errors="replace")
    odd = (
        f"[^\0-\x7f{_WESTERN_LETTERS}{_WESTERN_SIGNS}]|[^\0-\x7f\u00a0]{{4}}"
        "|(?<![A-Za-z])[^\0-\x7f\u00a0]{2}(?![A-Za-z])|[A-Za-z][£±§©¿¡][A-Za-z]"
    )
    return re.search(odd, text) is None


def _looks_chinese(sample: bytes) -> bool:
    """Nearly all of a real text is in GB2312's first level, its commonest characters."""
    try:
        text = sample.decode("gb18030")
    except UnicodeDecodeError:
        return False
    codes = [each.encode("gb18030") for each in text if not each.isascii()]
    common = sum(
        code[1] > 0xA0 and (0xB0 <= code[0] <= 0xD7 or 0xA1 <= code[0] <= 0xA3) for code in codes
    )
    return common >= 0.85 * len(codes)


def _looks_korean(sample: bytes) -> bool:
    """Korean's code page shares its bytes with common Chinese, so only real syllables tell."""
    letters = {each for each in sample.decode("cp949", errors="replace") if not each.isascii()}
    hangul = all("가" <= each <= "힣" for each in letters)
    return hangul and len(letters & _KOREAN_SYLLABLES) >= max(2, len(letters) / 4)


def _looks_russian(sample: bytes) -> bool:
    """Whole words of Cyrillic, in lower case after their first letter."""
    all_words = re.findall(r"[^\W\d_]+", sample.decode("cp1251", errors="replace"))
    foreign = [word for word in all_words if not word.isascii()]
    plain = sum(bool(re.fullmatch("[А-яЁёІіЇїЄє][а-яёіїє]*", word)) for word in foreign)
    return plain > 0.7 * len(foreign)
