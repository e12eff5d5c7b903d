"""The encoding of a text file. Charset-normalizer's guess is weak on a few words, so the user's own come first."""

import codecs
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from workbench.common.errors import InputError
from workbench.observations.files.cells import folded

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949"]
# These are chosen only where the user's own words are found under them.
RARE_CODE_PAGES = ["mac_roman", "iso8859_2", "cp850", "cp852", "mac_latin2", "iso8859_15", "iso8859_13", "cp1255"]
RARE_CODE_PAGES += ["cp1256", "cp874", "koi8_r", "cp866", "mac_cyrillic", "mac_turkish", "cp950", "euc_jp"]

CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{3}|([\x81-\x9f].){3}")  # of a script whose code page only a guess can tell
NON_ASCII_LINE = re.compile(rb".{0,20}[\x80-\xff].*")
NON_ASCII_CELL = re.compile(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*")
UNDECODABLE = "\N{REPLACEMENT CHARACTER}"

BYTES_SAMPLED = 4000  # to tell text from other files
LINES_SAMPLED = 500  # to guess the code page
BYTES_SEARCHED = 2_000_000  # for the user's words


class Guess(NamedTuple):
    encoding: str
    is_sure: bool


def guess_encoding(content: bytes, expected_words: Sequence[str]) -> Guess:
    """`expected_words` are the headers and labels that the user named."""
    if encoding := _unicode_encoding(content):
        return Guess(encoding, is_sure=True)

    accented = [folded(word) for word in expected_words if not word.isascii()]
    page = _code_page(content, accented)
    return Guess(page, is_sure=not NON_LATIN_WORD.search(content) or _words_found(content, page, accented) > 0)


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding

    start = content[:BYTES_SAMPLED]
    control_bytes = len(CONTROL_BYTE.findall(start.rstrip(b"\0")))
    if control_bytes > max(len(start) / 50, 2):
        return _unmarked_utf16(start)
    return "utf-8" if _decodes(content, "utf-8") else None


def _unmarked_utf16(start: bytes) -> str:
    """In UTF-16, each plain letter has a zero byte, always on the same side."""
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more < len(start) / 8 or more < 10 * fewer:
        raise InputError("This is not a text file or a workbook. Save the sheet as CSV or xlsx.")
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _code_page(content: bytes, accented: Sequence[str]) -> str:
    """`accented` holds those of the user's words that would be written differently in another encoding."""
    from charset_normalizer import from_bytes

    lines = itertools.islice(NON_ASCII_LINE.finditer(content), LINES_SAMPLED)
    sample = b"\n".join(line[0] for line in lines)
    words_found = {page: _words_found(content, page, accented) for page in (*CODE_PAGES, *RARE_CODE_PAGES)}

    if _is_mostly_utf8(sample) and max(words_found.values()) <= _words_found(content, "utf-8", accented):
        before_fault = content.decode("utf-8", "replace").partition(UNDECODABLE)[0]
        line = before_fault.count("\n") + 1
        raise InputError(
            f"The file is UTF-8, but line {line} has a byte from another encoding. Correct it, or give encoding=."
        )

    disorder = {match.encoding: match.chaos for match in from_bytes(sample, cp_isolation=CODE_PAGES, threshold=1.0)}
    is_latin = not NON_LATIN_WORD.search(sample)

    def merit(page: str) -> tuple[int, bool, float]:
        # The commonest code page beats the guess wherever accents stand among plain letters.
        return words_found[page], is_latin and page == "cp1252", -disorder.get(page, 1.0)

    pages = CODE_PAGES + [page for page in RARE_CODE_PAGES if words_found[page]]
    return max((page for page in pages if _decodes(content, page)), key=merit, default="latin-1")


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    return sum(not letter.isascii() for letter in text) >= 3 * text.count(UNDECODABLE)


def _words_found(content: bytes, encoding: str, words: Sequence[str]) -> int:
    if not words:
        return 0
    cells = set(NON_ASCII_CELL.findall(content[:BYTES_SEARCHED]))
    text = folded(b" ".join(cells).decode(encoding, "replace"))

    def is_found(word: str) -> bool:
        return all(part in text for part in re.split("[,;]", word) if not part.isascii())

    return sum(map(is_found, words))


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True
