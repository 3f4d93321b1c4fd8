"""Turns the parse tree of one DSL file into its declarations."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fgaops.language import cel
from fgaops.language.documents import Json
from fgaops.language.source import Mistake, Place, Source

if TYPE_CHECKING:
    from lark import Token

SCALAR_TYPES = ("bool", "string", "int", "uint", "double", "duration", "timestamp", "ipaddress")
_CONTAINER_TYPES = ("list", "map")
_RESERVED = frozenset(
    ("relations", "define", "and", "or", "from", "with", "condition", "in", "true", "false", "null")
)
MAX_NESTING = 25


@dataclass
class RelationDeclaration:
    name: str
    place: Place
    rewrite: Json = field(default_factory=dict)
    restrictions: list[Json] = field(default_factory=list)
    mentions: dict[str, Place] = field(default_factory=dict)


@dataclass
class TypeDeclaration:
    name: str
    place: Place
    extends: bool
    relations: list[RelationDeclaration]


@dataclass
class ConditionDeclaration:
    name: str
    place: Place
    parameters: Json
    expression: str


class DslFile:
    """Raises SourceError on bad syntax; lesser mistakes are all gathered in `mistakes`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.mistakes: list[Mistake] = []
        from fgaops.language.grammar import parse_tree  # most processes never parse a model

        header, *body = parse_tree(source).children
        self.is_module, self.header, self.header_place = self._header(header)
        self.types = [self._type(node) for node in body if not _is_condition(node)]
        self.conditions = [self._condition(node) for node in body if _is_condition(node)]

    def _header(self, node: Any) -> tuple[bool, str, Place]:
        token = node.children[0]
        return node.data == "module", str(token), self._place(token)

    def _type(self, node: Any) -> TypeDeclaration:
        name, *relations = node.children
        return TypeDeclaration(
            self._name(name),
            self._place(name),
            node.data == "extension",
            [self._relation(*relation.children) for relation in relations],
        )

    def _relation(self, name: Token, expression: Any) -> RelationDeclaration:
        relation = RelationDeclaration(self._name(name), self._place(name))
        relation.rewrite = self._rewrite(expression, relation, leftmost=True, depth=0)
        return relation

    def _rewrite(
        self, node: Any, relation: RelationDeclaration, *, leftmost: bool, depth: int
    ) -> Json:
        if node.data == "direct":
            if not leftmost:
                first = node.children[0].children[0]
                self._refuse(first, "a [...] list may appear only once, as the first operand")
            relation.restrictions = [self._restriction(item, relation) for item in node.children]
            return {"this": {}}
        if node.data == "computed":
            return {"computedUserset": {"relation": self._mention(node.children[0], relation)}}
        if node.data == "inherited":
            target, tupleset = ({"relation": self._mention(t, relation)} for t in node.children)
            return {"tupleToUserset": {"computedUserset": target, "tupleset": tupleset}}
        if depth == MAX_NESTING:
            message = f"parentheses nest deeper than {MAX_NESTING}; name a part as a relation"
            raise self.source.error(relation.place.line, relation.place.column, message)
        children = [
            self._rewrite(child, relation, leftmost=leftmost and index == 0, depth=depth + 1)
            for index, child in enumerate(node.children)
        ]
        if node.data == "difference":
            return {"difference": {"base": children[0], "subtract": children[1]}}
        return {str(node.data): {"child": children}}

    def _restriction(self, node: Any, relation: RelationDeclaration) -> Json:
        user, *condition = node.children
        type_name, _, userset = user.removesuffix(":*").partition("#")
        relation.mentions.setdefault(type_name, self._place(user))
        return {
            "type": type_name,
            "relation": userset,
            "wildcard": {} if user.endswith(":*") else None,
            "condition": self._mention(condition[0], relation) if condition else "",
        }

    def _condition(self, node: Any) -> ConditionDeclaration:
        name, *declared, body = node.children
        parameters: Json = {}
        for parameter, *type_names in (item.children for item in declared):
            if parameter in parameters:
                self._refuse(parameter, f"parameter '{parameter}' is already defined")
            parameters[self._plain_name(parameter)] = self._parameter_type(*type_names)
        expression = cel.without_comments(body[1:-1])
        return ConditionDeclaration(
            self._plain_name(name), self._place(name), parameters, expression
        )

    def _parameter_type(self, name: Token, element: Token | None = None) -> Json:
        if name in _CONTAINER_TYPES and element is None:
            self._refuse(name, f"'{name}' needs an element type, such as {name}<string>")
        elif name not in _CONTAINER_TYPES and element is not None:
            self._refuse(name, f"only list and map take an element type, not '{name}'")
        elif (scalar := element or name) not in SCALAR_TYPES:
            self._refuse(scalar, f"'{scalar}' is not one of {', '.join(SCALAR_TYPES)}")
        generic = [{"type_name": f"TYPE_NAME_{element.upper()}"}] if element else []
        return {"type_name": f"TYPE_NAME_{name.upper()}", "generic_types": generic}

    def _mention(self, token: Token, relation: RelationDeclaration) -> str:
        name = self._name(token)
        relation.mentions.setdefault(name, self._place(token))
        return name

    def _plain_name(self, token: Token) -> str:
        if "." in token or "/" in token:
            self._refuse(token, f"'{token}' may hold only letters, digits, '_' and '-'")
        return self._name(token)

    def _name(self, token: Token) -> str:
        name = str(token)
        if name in _RESERVED:
            self._refuse(token, f"'{name}' is a keyword and cannot be a name")
        return name

    def _refuse(self, token: Token, message: str) -> None:
        self.mistakes.append(self._place(token).mistake(message))

    def _place(self, token: Token) -> Place:
        return Place(self.source, token.line or 1, token.column or 1)


def _is_condition(node: Any) -> bool:
    return bool(node.data == "condition")
