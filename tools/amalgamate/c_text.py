"""Reads C without preprocessing it: which identifiers a file uses, and which it declares at file scope."""
import re
from dataclasses import dataclass, field
from typing import Iterator, NamedTuple

TOKEN = re.compile(r"""
    (?P<skip> /\*.*?\*/ | //[^\n]* | \\\n | [ \t\r]+ )
  | (?P<include> \#[ \t]*include[^\n]* )
  | L?"(?:\\.|[^"\\])*" | L?'(?:\\.|[^'\\])*' | \.?\d[\w.]* | \w+ | -> | \.\.\. | \#\# | .
""", re.VERBOSE | re.DOTALL)
TAG_WORDS = ("struct", "union", "enum")
KEYWORDS = {*TAG_WORDS, *"""bool char const double extern float inline int long restrict short signed static typedef
    unsigned void volatile""".split()}
OPENERS, CLOSERS = ("(", "[", "{"), (")", "]", "}")


class Token(NamedTuple):
    text: str
    start: int


class Name(NamedTuple):
    """An identifier. Tags have their own name space. Members do not count as names, because they cannot collide."""
    text: str
    is_tag: bool = False


@dataclass
class Scan:
    uses: list[tuple[Name, int]] = field(default_factory=list)  # each use, or declaration, and its offset
    declared: set[Name] = field(default_factory=set)  # the declared names that have no external linkage
    defined: set[str] = field(default_factory=set)
    undefined: set[str] = field(default_factory=set)


def is_identifier(text: str) -> bool:
    return text.isidentifier() and text not in KEYWORDS


def split(text: str) -> tuple[list[Token], list[list[Token]]]:
    """Returns the tokens of the code, and for each directive the tokens after its #."""
    code: list[Token] = []
    directives: list[list[Token]] = []
    current = code
    for match in TOKEN.finditer(text):
        if match.lastgroup:
            continue
        if match[0] == "\n":
            current = code
        elif match[0] == "#" and current is code:
            current = []
            directives.append(current)
        else:
            current.append(Token(match[0], match.start()))
    return code, directives


class Place(NamedTuple):
    token: Token
    second_before: str
    before: str
    after: str
    # The open brackets. The body of a struct, union or enum is listed by its keyword, and offsetof( as "offsetof".
    around: tuple[str, ...]


def places(tokens: list[Token]) -> Iterator[Place]:
    texts = ["", "", *(token.text for token in tokens), ""]
    around: tuple[str, ...] = ()
    for index, token in enumerate(tokens):
        second_before, before, text, after = texts[index:index + 4]
        if text in CLOSERS:
            around = around[:-1]
        yield Place(token, second_before, before, after, around)
        if text == "{":
            around += (next((word for word in (before, second_before) if word in TAG_WORDS), text),)
        elif text in OPENERS:
            around += (before if before == "offsetof" else text,)


def is_function_pointer(place: Place) -> bool:
    return (place.second_before, place.before) in (("(", "*"), ("*", "const")) and place.after in (")", "[")


def is_member(place: Place) -> bool:
    inner = place.around[-1] if place.around else ""
    if place.before in (".", "->") or (inner == "offsetof" and place.before == ","):
        return True
    if inner in ("struct", "union"):
        return place.after in (";", ",", "[", ":") and place.before != ":"
    return place.around[-2:] in (("struct", "("), ("union", "(")) and is_function_pointer(place)


def uses(tokens: list[Token]) -> Iterator[tuple[Name, int]]:
    for place in places(tokens):
        if is_identifier(place.token.text) and not is_member(place) and "##" not in (place.before, place.after):
            yield Name(place.token.text, place.before in TAG_WORDS), place.token.start


def declarations(code: list[Token], private_words: set[str]) -> Iterator[Name]:
    """Yields the names declared with one of `private_words`, every tag that has a body, and every enumerator."""
    private = in_value = in_function = False
    for place in places(code):
        text, around = place.token.text, place.around
        if not around and text == "{" and place.before == ")" and not in_value:
            in_function = True
        elif not around and (text == ";" or (text == "}" and in_function)):
            private = in_value = in_function = False
        elif not around and text in ("=", ","):
            in_value = text == "="
        elif not around and text in private_words:
            private = True
        elif in_function or in_value or not is_identifier(text):
            continue
        elif place.before in TAG_WORDS:
            if place.after == "{":
                yield Name(text, is_tag=True)
        elif around[-1:] == ("enum",):
            if place.before in ("{", ","):
                yield Name(text)
        elif private and not around and place.after in ("(", "[", "=", ";", ","):
            # Before "(", a word in capitals or with a leading underscore is an attribute, and a word before "(*" is a
            # type.
            if place.after != "(" or not (text.isupper() or text[0] == "_" or opens_pointer(code, place.token)):
                yield Name(text)
        elif private and around == ("(",) and is_function_pointer(place) and place.second_before == "(":
            yield Name(text)


def opens_pointer(code: list[Token], token: Token) -> bool:
    return code[code.index(token) + 2].text == "*"


def scan(text: str, private_words: set[str]) -> Scan:
    code, directives = split(text)
    found = Scan(list(uses(code)), set(declarations(code, private_words)))
    for verb, *rest in filter(None, directives):
        found.uses += uses(rest)
        if verb.text == "define":
            found.defined.add(rest[0].text)
        elif verb.text == "undef":
            found.undefined.add(rest[0].text)
    return found
