"""Escapes a user's text, so that HTML, Markdown and LaTeX show it as it was typed."""

from __future__ import annotations

import re
import unicodedata

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",  # The default font encoding has no \textquotedbl.
}
# pdflatex knows these signs only as mathematics, and the Greek letters that look Latin not at all.
_LATEX |= {
    sign: f"$\\{name}$"
    for sign, name in zip(
        "αβγδεζηθικλμνξπρςστυφχψωϑϕϵΓΔΘΛΞΠΣΥΦΨΩ∆≤≥≠≈∞√∑∂",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
        "varsigma sigma tau upsilon varphi chi psi omega vartheta phi epsilon Gamma Delta Theta "
        "Lambda Xi Pi Sigma Upsilon Phi Psi Omega Delta leq geq neq approx infty surd Sigma "
        "partial".split(),
        strict=True,
    )
}
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−′", [*"ABEZHIKMNOPTXo", "$-$", "$'$"], strict=True))
_LATEX |= {
    sign: f"${position}{{{meaning}}}$"
    for position, signs in (("_", "₀₁₂₃₄₅₆₇₈₉₊₋"), ("^", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"))
    for sign, meaning in zip(signs, "0123456789+-", strict=True)
}


def one_line(text: str) -> str:
    """Replace line breaks, tabs and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def escape_html(text: str) -> str:
    from html import escape

    # A notebook would typeset what stands between two dollar signs, or between \( and \), unless
    # they are in different elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))


def escape_markdown(text: str) -> str:
    """Use a backslash where every dialect accepts one, and a character reference elsewhere."""
    named = {"&": "&amp;", "<": "&lt;"}
    text = re.sub(r"[&<$~^@]", lambda sign: named.get(sign[0], f"&#{ord(sign[0])};"), text)
    return re.sub(r"[\\`*_\[\]>|]|(?<=-)-", r"\\\g<0>", text)


def escape_latex(text: str) -> str:
    text = "".join(_LATEX.get(sign, sign) for sign in unicodedata.normalize("NFC", text))
    text = re.sub(r"([-',])(?=\1)", r"\1{}", text)  # Doubled, these signs form ligatures.
    # LaTeX would read a leading bracket or star as part of the preceding line break.
    return re.sub(r"^(\s*)([\[*])", r"\1{\2}", text)
