"""Keeps private names apart once every file is in one translation unit.

A name is renamed where a file that could not see its declaration has the same word, be it for another function or for a
local variable that would now shadow it. The text is rewritten, since a #define would rename struct members too.
"""
import re
from collections import defaultdict

from c_text import Name, Scan, scan
from tree import File, with_includes


def private_words(files: list[File]) -> set[str]:
    macros = (re.findall(r"#define (\w+) static\b", file.text) for file in files)
    return {"static", "typedef"}.union(*macros)


def private_names(file: File, found: Scan) -> set[Name]:
    # The macros of a .c file are undefined at its end, so they cannot collide. A macro that a header both defines and
    # undefines belongs to a system header, and keeps its name.
    macros = found.defined - found.undefined if file.is_header else set()
    return found.declared | {Name(macro) for macro in macros}


def scopes(declarers: list[File], seers: dict[File, set[File]]) -> list[tuple[File, set[File]]]:
    """Returns the files that see each meaning of a name. Declarations that one file sees together have one meaning."""
    result: list[tuple[File, set[File]]] = []
    for declarer in declarers:
        scope = seers[declarer].union(*(other for _, other in result if other & seers[declarer]))
        result = [(owner, other) for owner, other in result if not other & scope] + [(declarer, scope)]
    return result


def separate(files: list[File]) -> dict[File, str]:
    """Returns the text of each private file, renamed so that all the files fit in one translation unit."""
    words = private_words(files)
    scans = {file: scan(file.text, words) for file in files}
    seers: dict[File, set[File]] = defaultdict(set)
    users: dict[Name, set[File]] = defaultdict(set)
    declarers: dict[Name, list[File]] = defaultdict(list)
    for file, found in scans.items():
        for seen in with_includes([file]):
            seers[seen].add(file)
        for name, _ in found.uses:
            users[name].add(file)
        for name in private_names(file, found):
            declarers[name].append(file)

    suffixes: dict[File, dict[Name, str]] = defaultdict(dict)
    for name, owners in declarers.items():
        # A tag with one body means the same everywhere, even to a file that never sees the body.
        if name.is_tag and len(owners) == 1:
            continue
        for owner, scope in scopes(owners, seers):
            if users[name] - scope:
                for file in scope:
                    suffixes[file][name] = "_in_" + re.sub(r"\W", "_", "_".join(owner.path.parts[1:]))
    return {file: rewrite(file, scans[file], suffixes[file]) for file in files}


def rewrite(file: File, found: Scan, suffixes: dict[Name, str]) -> str:
    text = file.text
    for name, start in sorted(found.uses, key=lambda use: -use[1]):
        if name in suffixes:
            end = start + len(name.text)
            text = text[:end] + suffixes[name] + text[end:]
    if not file.is_header:
        text += "".join(f"#undef {macro}{suffixes.get(Name(macro), '')}\n" for macro in sorted(found.defined))
    return text
