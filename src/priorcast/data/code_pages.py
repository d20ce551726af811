"""Guessing the code page of text that is not Unicode, often from no more than a name or two."""

import re
import unicodedata
from functools import cache

_ONE_BYTE = [f"cp{page}" for page in (874, *range(1250, 1258))]
_ALPHABETS = {
    "cp1251": "Russian",
    "cp1253": "Greek",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp874": "Thai",
}
_ACCENT_PAIR = rb"(?<=[A-Za-z])([\xc0-\xff])[\xc0-\xff]"  # as in "ação"
# Each national standard puts its everyday characters first. A tie goes to the earlier page.
_EVERYDAY = {
    "gb18030": [(0xB0A1, 0xD7F9), (0xA1A1, 0xA3FE)],
    "cp949": [(0xB0A1, 0xC8FE), (0xA1A1, 0xA3FE)],
    "cp950": [(0xA440, 0xC67E), (0xA140, 0xA1FE)],
    "cp932": [(0x889F, 0x9872), (0x8140, 0x8396)],
}
# Syllables that end in no consonant, or in one of these, make up nearly all of written Korean.
_USUAL_FINALS = {0, 1, 4, 8, 16, 17, 21}
_RARE_VOWELS = {3, 10, 15}


def likely_code_pages(sample: bytes) -> list[str]:
    """Rank the code pages that the bytes could be in, the likeliest first."""
    words = _words(sample)
    scores = {page: _score(words, page) for page in _EVERYDAY}
    asian = sorted((p for p in scores if scores[p] >= 0.3), key=lambda page: -scores[page])
    # Western text has lone accents, which give a detector too little to go on.
    runs = re.findall(rb"[\x80-\xff]+", re.sub(_ACCENT_PAIR, rb"\1", sample))
    if sum(map(len, runs)) <= 1.5 * len(runs) and _is_worded(words.decode("cp1252", "replace")):
        return ["cp1252"]
    if sum(map(len, runs)) <= 1.5 * len(runs):
        return [*asian, "cp1252"] if asian and scores[asian[0]] > 0.5 else ["cp1252"]
    from charset_normalizer import from_bytes

    detected = [match.encoding for match in from_bytes(words, cp_isolation=_ONE_BYTE)]
    texts = {page: words.decode(page, "replace") for page in (*detected, *_ALPHABETS)}
    worded = {page: _commonness(text, page) for page, text in texts.items() if _is_worded(text)}
    # Small letters fill the top of an alphabet's page, and most of that is rare in the others.
    found = worded | {page: scores[page] + 0.1 for page in asian}
    return sorted(found, key=lambda page: -found[page]) or detected or ["cp1252"]


def _commonness(text: str, page: str) -> float:
    """Rate from 0 to 1 how common the letters are in the language of a one-byte page."""
    from charset_normalizer.constant import FREQUENCIES

    if page not in _ALPHABETS:  # a Latin word has some plain letters among its accented ones
        words = [word for word in text.split() if not word.isascii()]
        return 0.7 * sum(bool(re.search("[a-zA-Z]", word)) for word in words) / max(len(words), 1)
    ranked = FREQUENCIES[_ALPHABETS[page]]
    letters = [unicodedata.normalize("NFD", c.lower())[0] for c in text if not c.isascii()]
    ranks = [ranked.index(each) if each in ranked else 40 for each in letters]
    # Two or three letters are common by chance.
    prior = 1.0 if page == "cp1251" else 0.85  # it is met far more often than the others
    return prior * (1 - sum(ranks) / len(ranks) / 40) * min(len(ranks) / 6, 1)


def is_asian(sample: bytes) -> bool:
    """Say whether the bytes read as everyday Chinese, Japanese or Korean throughout."""
    words = _words(sample)
    return any(_score(words, page) >= 0.55 for page in _EVERYDAY)


def _words(sample: bytes) -> bytes:
    cells = re.split(rb"[\r\n,;\t]", sample)
    cells = cells[:-1] if len(cells) > 100 else cells  # the last may be cut short
    return b" ".join(list(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:500])


def _score(words: bytes, page: str) -> float:
    """Rate from 0 to 1 how ordinary the characters are that the bytes give under this page."""
    try:
        text = words.decode(page)
    except UnicodeDecodeError:
        return 0.0
    characters = [each for each in text if not each.isascii()]
    within_latin = len(
        re.findall(r"(?<=[a-z])[^\x00-\x7f](?=[a-z])", text)
    )  # more likely an accent
    total = sum(_ordinariness(each, page) for each in characters) - within_latin
    return total / max(len(characters), 1)


def _ordinariness(character: str, page: str) -> float:
    code = int.from_bytes(character.encode(page, "replace"))
    if not any(low <= code <= high for low, high in _EVERYDAY[page]):
        return 0.0
    if page in ("gb18030", "cp949") and code & 0xFF < 0xA1:
        return 0.0
    if "\uac00" <= character <= "\ud7a3":
        vowel, final = divmod((ord(character) - 0xAC00) % 588, 28)
        return 0.8 if final in _USUAL_FINALS and vowel not in _RARE_VOWELS else 0.1
    if character in _frequent() or "\u3041" <= character <= "\u30fc":
        return 1.0
    return 0.6


@cache
def _frequent() -> frozenset[str]:
    from charset_normalizer.constant import COMMON_CJK_CHARACTERS

    return frozenset(COMMON_CJK_CHARACTERS)


def _is_worded(text: str) -> bool:
    """Say whether all that is not ASCII lies in words of sensible case, or is a usual sign."""
    for word in re.findall(r"[^\x00-\x40\x5b-\x60\x7b-\x7f\xa0€£°²³µ«»№\u2013-\u2026]+", text):
        lettered = all(unicodedata.category(each)[0] in "LM" for each in word)
        cased = word in (word.lower(), word.upper(), word.capitalize())
        if not word.isascii() and not (lettered and cased):
            return False
    return True
