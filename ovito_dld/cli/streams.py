"""Standard streams that take any text, whatever their encoding."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "ovito_dld.spelt_out"
_PLAIN = {
    **{"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~", "±": "+-"},
    **{"⟨": "<", "⟩": ">", "°": " deg", "½": "1/2", "²": "^2", "³": "^3", "’": "'", "′": "'"},
}


def accept_any_text() -> None:
    """A pipe on Windows has an encoding such as cp1252, which lacks Γ and the minus sign."""
    codecs.register_error(_HANDLER, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelt_out(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])).encode(), error.end


def _in_ascii(character: str) -> str:
    if character in _PLAIN:
        return _PLAIN[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.title() if character.isupper() else letter.lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"
