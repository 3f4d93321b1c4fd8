"""The DSL's grammar, and its syntax errors in plain words."""

import re
from functools import cache

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedCharacters, UnexpectedToken

from fgaops.language import cel
from fgaops.language.source import Source

_NAME = r"[A-Za-z_][A-Za-z0-9_-]*(?:[.\/][A-Za-z0-9_-]+)*"
_KEYWORDS = (
    *("model", "schema", "module", "extend", "type", "relations", "define", "condition"),
    *("or", "and", "but not", "from", "with"),
)
_KEYWORD_TERMINALS = {"_" + word.upper().replace(" ", "_"): word for word in _KEYWORDS}
_BODY = rf"\{{(?:{cel.STRING}|{cel.COMMENT}|[^}}])*+\}}".replace("/", r"\/")

# The lexer is contextual, so `type` and `model` are keywords only where one may stand.
_GRAMMAR = rf"""
start: _NL? (model | module) (type | extension)* condition*
model: _MODEL _NL _SCHEMA VERSION _NL
module: _MODULE NAME _NL
type: _TYPE NAME _NL _relations?
extension: _EXTEND _TYPE NAME _NL _relations?
_relations: _RELATIONS _NL relation+
relation: _DEFINE NAME ":" expression _NL

?expression: operand
    | operand (_OR operand)+ -> union
    | operand (_AND operand)+ -> intersection
    | operand _BUT_NOT operand -> difference
?operand: NAME -> computed
    | NAME _FROM NAME -> inherited
    | "[" _NL? restriction ("," _NL? restriction)* "]" -> direct
    | "(" expression ")"
restriction: USER_TYPE (_WITH (NAME | INLINE))? _NL?

condition: _CONDITION NAME "(" _NL? parameter ("," _NL? parameter)* ")" BODY _NL
parameter: NAME ":" NAME ("<" NAME ">")? _NL?

NAME: /{_NAME}/
USER_TYPE: /{_NAME}(?::\*|#{_NAME})?/
INLINE: /\$expression(?![\w.\/-])/
VERSION: /[0-9]+\.[0-9]+/
BODY: /{_BODY}/
_NL: /(?:\n[ \t\f]*(?:#[^\n]*)?)+/
%ignore /[ \t\f]+/
%ignore /(?<![^ \t])#[^\n]*/
""" + "".join(
    rf"{terminal}: /{word}(?![\w.\/-])/" + "\n" for terminal, word in _KEYWORD_TERMINALS.items()
)

_TERMINAL_WORDS = {
    **{terminal: f"'{word}'" for terminal, word in _KEYWORD_TERMINALS.items()},
    "NAME": "a name",
    "USER_TYPE": "a type",
    "INLINE": "'$expression'",
    "VERSION": "a version such as 1.1",
    "BODY": "'{ expression }'",
    "_NL": "the end of the line",
    "$END": "the end of the file",
}
_WORD = re.compile(r"but not|[\w./-]+|.")


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", maybe_placeholders=False)


def parse_tree(source: Source) -> Tree[Token]:
    text = source.text + "\n"
    try:
        return _parser().parse(text)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        position = len(source.text.rstrip()) if at_end else error.pos_in_stream or 0
        line = text.count("\n", 0, position) + 1
        column = position - text.rfind("\n", 0, position)
        raise source.error(line, column, _explain(error, text, position)) from None


def _explain(error: UnexpectedCharacters | UnexpectedToken, text: str, position: int) -> str:
    word = _WORD.match(text, position)
    accepted = error.interactive_parser.accepts()
    if word and word[0] in ("or", "and", "but not") and accepted & {"_NL", "RPAR"}:
        return f"'{word[0]}' cannot follow here; group the operands with parentheses"
    expected = " or ".join(sorted(map(_describe, accepted)))
    found = repr(word[0]) if word else "the end of the line"
    return f"expected {expected}, found {found}"


def _describe(terminal: str) -> str:
    return _TERMINAL_WORDS.get(terminal) or repr(_parser().get_terminal(terminal).pattern.value)
