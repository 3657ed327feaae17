"""Any text as LaTeX source in ASCII, which compiles with no package under any engine."""

import re
import unicodedata

from studies.printable import one_line

#: Goes before text in which `escaped` has used it, for a letter that LaTeX has no command for.
OTHER_LETTER = r"\otherletter"
OTHER_LETTER_DEFINITION = (
    "% Letters of other scripts are shown by number. If your document has a font for them, define\n"
    rf"% \newcommand{{{OTHER_LETTER}}}[1]{{\symbol{{"
    '"#1}} in it, and use LuaLaTeX or XeLaTeX.\n'
    rf"\providecommand{{{OTHER_LETTER}}}[1]{{[U+#1]}}"
)

_COMMANDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    **dict(zip("ßæÆœŒøØłŁ", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"], strict=True)),
    "\N{LATIN SMALL LETTER DOTLESS I}": "i",
    "§": "S",
    "¶": "P",
    "£": "pounds",
    "€": "texteuro",
    "©": "copyright",
    "®": "textregistered",
    "‰": "textperthousand",
    "†": "dag",
    "‡": "ddag",
    "•": "textbullet",
    "¡": "textexclamdown",
    "¿": "textquestiondown",
}
#: These are only in LaTeX's second font encoding, T1, which is built in too.
_IN_T1 = dict(zip("þÞðÐđĐŋŊ", ["th", "TH", "dh", "DH", "dj", "DJ", "ng", "NG"], strict=True))
_IN_T1 |= {"«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase"}
_SYMBOLS = {
    "°": r"{}^\circ",
    "±": r"\pm",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "÷": r"\div",
    "·": r"\cdot",
    "\N{MINUS SIGN}": "-",
    "\N{FRACTION SLASH}": "/",
    "\N{PRIME}": "'",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "∝": r"\propto",
    "√": r"\surd",
    "∆": r"\Delta",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "↔": r"\leftrightarrow",
    "ς": r"\varsigma",
}
_PUNCTUATION = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After the \\ that ends a row, these would be read as its options.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\N{HYPHEN}": "-",
    "\N{SOFT HYPHEN}": "",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{LEFT SINGLE QUOTATION MARK}": "`",
    "\N{MODIFIER LETTER TURNED COMMA}": "`",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "“": "``",
    "”": "''",
    "♀": "(female)",
    "♂": "(male)",
}
#: The command for each combining accent.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdcck",
        strict=True,
    )
)
_BELOW = "dck"
_GREEK_NAME = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
#: The Greek capitals that look like Latin ones have no commands.
_LIKE_LATIN = {"Eta": "H", "Rho": "P", "Chi": "X"}


def _greek() -> dict[str, str]:
    """Each letter of the Greek alphabet, as mathematics."""
    letters = {}
    for code in range(0x391, 0x3CA):
        if found := _GREEK_NAME.fullmatch(unicodedata.name(chr(code), "")):
            name = found[2].replace("LAMDA", "LAMBDA").capitalize()
            if found[1] == "SMALL":
                letters[chr(code)] = "o" if name == "Omicron" else f"\\{name.lower()}"
            elif name in _GREEK_CAPITALS.split():
                letters[chr(code)] = f"\\{name}"
            else:
                letters[chr(code)] = rf"\mathrm{{{_LIKE_LATIN.get(name, name[0])}}}"
    return letters


def _in_t1(source: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont{source}}}"


_KNOWN = {
    **_PUNCTUATION,
    **{character: f"\\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: _in_t1(f"\\{name}") for character, name in _IN_T1.items()},
    **{letter: rf"\ensuremath{{{math}}}" for letter, math in (_greek() | _SYMBOLS).items()},
}


def escaped(text: str) -> str:
    """Write text so that LaTeX prints it as it is, on one line."""
    plain = unicodedata.normalize("NFC", " ".join(one_line(text).split()))
    pieces: list[str] = []
    for character in plain:
        if character in _ACCENTS and pieces:
            pieces[-1] = _accented(pieces[-1], character)
        else:
            pieces.append(_character(character))
    return "".join(pieces)


def _character(character: str) -> str:
    if character in _KNOWN or character.isascii():
        return _KNOWN.get(character, character)
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents and (base.isascii() or base in _KNOWN) and set(accents) <= _ACCENTS.keys():
        source = _character(base)
        for accent in accents:
            source = _accented(source, accent)
        return source
    # Unicode knows a plainer form of such things as the micro sign, a superscript or a half.
    plainer = unicodedata.normalize("NFKC", character)
    if plainer != character:
        form = unicodedata.decomposition(character).split()[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(form, "")
        return f"{command}{{{''.join(map(_character, plainer))}}}"
    return f"{OTHER_LETTER}{{{ord(character):04X}}}"


def _accented(source: str, accent: str) -> str:
    command = _ACCENTS[accent]
    if source in ("i", "j") and command not in _BELOW:
        source = f"\\{source}"  # The accent takes the place of the dot.
    accented = f"\\{command}{{{source}}}"
    return _in_t1(accented) if command == "k" else accented
