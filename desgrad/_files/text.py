"""The text of a file, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from desgrad._errors import InputError
from desgrad._files.remarks import remark

_MARKS = [  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_WESTERN = "cp1252"
# Those in which spreadsheets save.
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257", "cp850", "mac-roman")
_OTHER_SCRIPTS = (
    *("cp1251", "cp1253", "cp1255", "cp1256", "cp866", "cp874", "koi8-r"),
    *("cp932", "cp949", "gb18030", "big5"),
)
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")  # accents seldom come three in a row
# A few accents fit many code pages almost equally well. The commonest then needs only this share
# of the best one's score.
_GOOD_ENOUGH = 0.7
_LINES_SAMPLED = 1000
_SOUND_FOR_A_STRAY = 3  # Chinese code pages make a sound UTF-8 character by chance, but less often


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> str:
    """For formats that take no encoding as an option. Every line ends in a newline."""
    text = decoded(path, read_bytes(path), None, "save the file as UTF-8")
    return re.sub(r"\r\n?", "\n", text)


def decoded(
    path: Path,
    data: bytes,
    encoding: str | None,
    remedy: str = "name the right one with --encoding",
) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if b"\0" in data[:200]:
        usual = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    else:
        usual = "utf-8"
    if (text := _as(data, encoding or marked or usual)) is not None:
        return text
    is_open = not (encoding or marked or b"\0" in data)
    if is_open and (text := _with_stray_bytes(path, data)) is not None:
        return text
    for guess in _guesses(data) if is_open else ():
        if (text := _as(data, guess)) is not None:
            word = next(x for x in re.split(r'[ ,;\t\r\n"]', text) if not x.isascii())
            remark(
                f"{path.name} is not UTF-8, so its encoding was guessed as {guess}. If "
                f"{word[:30]!r} looks wrong, {remedy}."
            )
            return text
    raise InputError(
        f"{path} is not text in a known encoding. Save it as UTF-8, or name the encoding."
    )


def _as(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    return None if "\0" in text else text.lstrip("\ufeff")


def _with_stray_bytes(path: Path, data: bytes) -> str | None:
    """UTF-8, if it is that but for a few characters that were pasted in from a code page."""
    text = data.decode("utf-8", "replace")
    strays = text.count("\N{REPLACEMENT CHARACTER}")
    if len(re.findall(r"[^\0-\x7f]", text)) - strays < _SOUND_FOR_A_STRAY * strays:
        return None
    remark(f"{path.name} is UTF-8 but for {strays} of its characters, which are shown as \ufffd.")
    return text


def _guesses(data: bytes) -> list[str]:
    """The likeliest first. Lines in plain ASCII say nothing, and would only dilute the rest."""
    import chardet

    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:_LINES_SAMPLED])
    is_latin = not _FOREIGN_WORD.search(sample) and _as(sample, _WESTERN) is not None
    pages = _LATIN if is_latin else _LATIN + _OTHER_SCRIPTS
    found = chardet.detect_all(sample, True, include_encodings=pages, compat_names=False)
    scores = {each["encoding"]: each["confidence"] for each in found if each["encoding"]}
    scores[_WESTERN] = scores.get(_WESTERN, 0) / _GOOD_ENOUGH
    return sorted(scores, key=scores.__getitem__, reverse=True)
