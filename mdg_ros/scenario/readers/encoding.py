"""Guesses the encoding of text that is not UTF-8, from what its bytes would spell."""

from __future__ import annotations

import re
from collections.abc import Callable

NAMES = {
    "cp1252": "Windows-1252",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp932": "Shift-JIS",
    "gb18030": "Chinese (GBK)",
    "cp950": "Chinese (Big5)",
}
_MOST_LINES = 2000
_CYRILLIC_WORD = r"(?<![^\W\d_])(?:[А-ЯЁІЇЄҐ]?[а-яёіїєґ]+|[А-ЯЁІЇЄҐ]+)(?![^\W\d_])"
_VOWELS = set("аеёиоуыэюяіїє")


def guess_encoding(data: bytes) -> str:
    """The one in which the most bytes are part of something likely. Ties go to the first."""
    lines = re.finditer(rb"[^\n\x80-\xff]{0,3}[\x80-\xff][^\n]*", data)
    sample = b"\n".join(line[0] for line, _ in zip(lines, range(_MOST_LINES), strict=False))

    def likely_share(encoding: str) -> float:
        try:
            text = sample.decode(encoding)
        except UnicodeDecodeError:
            return -1.0
        return _JUDGES[encoding](text) / max(sum(not c.isascii() for c in text), 1)

    return max(NAMES, key=likely_share)


def _western(text: str) -> float:
    """Accents are few in a word, and signs stand by themselves."""
    accents = re.findall(
        r"(?<=[A-Za-z])[À-ÿŒœŠšŽž]{1,2}(?![^\0-\x7f])|(?<![^\0-\x7f])[À-ÿŒœŠšŽž](?=[A-Za-z])", text
    )
    signs = re.findall(r"(?<![^\0-\x7f])[°º²³µ±×–—‘’“”·€£§\xa0](?![^\0-\x7f])", text)
    return len("".join(accents + signs)) + 0.95 * len(re.findall(r"\b[À-ÿ]\b", text))


def _cyrillic(text: str) -> float:
    words = re.findall(_CYRILLIC_WORD, text)
    # Capitals alone are also what many Chinese words look like.
    weights = (
        0.9 if word.isupper() else 1.0 if set(word.lower()) & _VOWELS else 0.5 for word in words
    )
    return sum(w * len(word) for w, word in zip(weights, words, strict=True)) + text.count("№")


def _common(encoding: str, *ranges: tuple[int, int]) -> Callable[[str], float]:
    """Counts the characters that lie in an encoding's ranges of common ones."""

    def count(text: str) -> float:
        codes = (
            int.from_bytes(c.encode(encoding, "replace"), "big") for c in text if not c.isascii()
        )
        return 0.97 * sum(any(low <= code <= high for low, high in ranges) for code in codes)

    return count


_JUDGES: dict[str, Callable[[str], float]] = {
    "cp1252": _western,
    "cp1251": _cyrillic,
    "cp932": _common("cp932", (0x8140, 0x8396), (0x889F, 0x9872)),
    "gb18030": _common("gb2312", (0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9)),
    "cp950": _common("cp950", (0xA140, 0xC67E)),
}
