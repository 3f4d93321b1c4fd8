"""Just enough of CEL's lexical rules to tell strings and comments from code."""

import re

STRING = (
    r"""(?:[rR](?:\"\"\"[\s\S]*?\"\"\"|'''[\s\S]*?'''|"[^"\n]*"|'[^'\n]*')"""
    r"""|\"\"\"(?:\\[\s\S]|[^\\])*?\"\"\"|'''(?:\\[\s\S]|[^\\])*?'''"""
    r"""|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')"""
)
COMMENT = r"(?://[^\n]*|(?<=\s)#[^\n]*)"

_STRING_OR_COMMENT = re.compile(rf"({STRING})|{COMMENT}")
_STRING_OR_GAP = re.compile(rf"({STRING})|(?:\s|{COMMENT})+")


def without_comments(expression: str) -> str:
    return _STRING_OR_COMMENT.sub(lambda match: match[1] or "", expression).strip()


def on_one_line(expression: str) -> str:
    """The same for any two layouts of an expression: tools differ in the space they keep."""
    return _STRING_OR_GAP.sub(lambda match: match[1] or " ", expression).strip()
