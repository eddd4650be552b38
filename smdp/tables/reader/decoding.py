"""From a file's bytes to its text."""

import codecs
import locale
import re

from smdp.errors import InputError

UNDECIDED = re.compile("[\udc80-\udcff]")  # how a byte of an unknown code page is kept in the text

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNS = "\xa0€£¥§©®™°±µ·×÷–—‘’‚“”„«»…•№"
# What a word with letters past ASCII looks like in each code page. A wrong match changes only how labels
# are shown: each of these pages has one character a byte, and all agree on digits and separators.
_WORDS = {
    "cp1252": r"(?i)(?!.*[^a-z]{3})[¿¡]?(?:[a-zß-ïñ-öø-üÿœªº]+[²³]?|[²³¼½¾])",
    "cp1250": r"(?i)(?=.*[a-z])[a-záâäăąćčçďđéěëęíîĺľłńňóôöőŕřśšşťţúůüűýźžż]+",
    "cp1251": r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]{1,3}",
    "cp1253": r"[Α-ΩΆ-Ώ]?[ά-ία-ρσ-ώ]+ς?|[Α-Ω]{1,3}",
    "cp1254": r"(?i)(?=.*[a-z])[a-zâçğıİîöşûü]+",
    "cp1255": r"[א-יכלמנ-עפצ-ת]*[א-ת]",
}


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text of a file. Where its code page cannot be told, bytes past ASCII match `UNDECIDED`."""
    encoding = _marked_encoding(data) or encoding
    if encoding is not None:
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except LookupError as error:
            raise InputError(f"There is no encoding {encoding!r}. Give one such as 'cp1252'.") from error
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"{name}, line {line}: this is not {encoding} text. Save it again.") from error
    text = data.decode("utf-8", "surrogateescape").lstrip("\ufeff")
    if text.isascii() or not UNDECIDED.search(text):
        return text
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    partly_utf8 = data.startswith(codecs.BOM_UTF8) or 2 * len(UNDECIDED.findall(text)) <= beyond_ascii
    page = None if partly_utf8 else _code_page(data)
    return text if page is None else data.decode(page)


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:400:2].count(0) / max(len(data[start:400:2]), 1) for start in (0, 1))
    if min(even, odd) < 0.1 and max(even, odd) > 0.5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str | None:
    """Western if the words fit that, else the one page that they fit, else this Windows machine's own."""
    chunks = b" ".join(
        chunk for chunk in set(re.findall(rb"[A-Za-z\x80-\xff]+", data)) if not chunk.isascii()
    )
    fitting = [page for page, word in _WORDS.items() if _fits(chunks, page, word)]
    own = locale.getencoding()
    if own in fitting or (own.startswith("cp") and not fitting and _fits(data, own, r"(?s).*")):
        return own
    if "cp1252" in fitting or len({chunks.decode(page) for page in fitting}) == 1:
        return fitting[0]
    return None


def _fits(data: bytes, page: str, word: str) -> bool:
    try:
        words = re.split(f"[ {_SIGNS}]", data.decode(page))
    except UnicodeDecodeError:
        return False
    return all(text.isascii() or re.fullmatch(word, text) for text in words)
