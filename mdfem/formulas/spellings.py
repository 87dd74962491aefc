"""Turns the ways in which people type or paste a quantity into the parser's own."""

import re
import unicodedata

from mdfem.formulas.formula import FormulaError
from mdfem.formulas.units import find_unit

LETTERS = "A-Za-zΩÅåö"  # those of units' names

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑", "-"),
        "×": "*",
        "∕": "/",
        "⁄": "/",
        "μ": "u",
        "µ": "u",
        "⋅": "·",
        "º": "°",
    }
    | {"˚": "°", "∙": "·", "•": "·", "÷": "/", "∗": "*", "℧": "S"}
    | {"≤": "<=", "≥": ">=", "π": "pi", "\u200b": "", "\ufeff": ""}
)
_WRITTEN_APART = {
    r"(?<![A-Za-z_])([mc]m) (Hg|H2O)\b": r"\1\2",  # mm Hg
    r"(Ω|[Oo]hms?)[-.]?([umc]?m[23]?)\b": r"\1 \2",  # Ωcm, ohm-cm
}
# Solutions are dilute in this model, so a kilogram of water is a litre. Osmolality is
# always per water.
_KILOGRAM_OF_WATER = {
    r"\bkg ?(H2O|water)\b": "l",
    r"([Oo]sm(?:ole?s?)?\b[\s/(·.]+)kg\b": r"\1l",
}
# As in mmol.l-1.
_DOTTED_PRODUCT = re.compile(rf"([{LETTERS}]+)(\^?-?[123])?\.(?=([{LETTERS}]+))")


def normalised(text: str) -> str:
    """The text with powers, signs, letters and names of units in their plain forms."""
    text = re.sub(
        "[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text
    )
    text = text.replace("H₂O", "H2O")
    for character in text:
        if unicodedata.category(character) == "No":  # NFKC would turn 1½ into 11/2
            raise FormulaError(f"write '{character}' in plain digits")
    text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))
    text = text.translate(_LOOKALIKES)
    for pattern, plain in (_WRITTEN_APART | _KILOGRAM_OF_WATER).items():
        text = re.sub(pattern, plain, text)
    return _DOTTED_PRODUCT.sub(_with_raised_dot, text)


def _with_raised_dot(found: re.Match[str]) -> str:
    if find_unit(found[1]) and find_unit(found[3]):
        return found[0].removesuffix(".") + "·"
    return found[0]
