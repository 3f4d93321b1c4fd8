"""A platform team's FGAModel, and the namespaces of the teams that add to it."""

from tests.e2e.space import entries, entry

CORE = """\
module core
type user
type org
  relations
    define member: [user]
"""


def module(name, *lines):
    """ "type t" starts a type, "condition ..." is kept, and the rest define relations."""
    text, has_relations = [f"module {name}"], False
    for line in lines:
        if line.startswith(("type ", "extend ", "condition ")):
            text.append(line)
            has_relations = False
        else:
            text += [*["  relations"] * (not has_relations), f"    define {line}"]
            has_relations = True
    return "\n".join(text) + "\n"


def expects(question, is_allowed, *fixtures):
    asked = entry(question)
    check = {"user": asked["user"], "object": asked["object"]}
    check["assertions"] = {asked["relation"]: is_allowed}
    return [{"name": question, "tuples": entries(*fixtures), "check": [check]}]


class Platform:
    def __init__(self, home, wiki, shop):
        self.home, self.wiki, self.shop = home, wiki, shop
        self.allowed = [
            {"namespace": wiki.name, "types": ["wiki_*", "shared"], "extend": ["org"]},
            {"namespace": shop.name, "types": ["shop_*", "shared"], "extend": ["org"]},
        ]

    def open(self, **spec):
        self.home.store(delegations=[{"namespace": self.wiki.name, "objects": ["wiki_*"]}])
        self.model(**spec)
        self.home.ready("FGAModel", "m")
        return self

    def model(self, core=CORE, **spec):
        own = {"modules": [{"file": "core.fga", "dsl": core}], "allowedModules": self.allowed}
        self.home.model(**own | spec)

    def submit(self, team, name, *lines, **spec):
        source = {} if "configMapRef" in spec else {"dsl": module(name, *lines)}
        ref = {"modelRef": {"name": "m", "namespace": self.home.name}}
        team.apply("FGAModule", name, spec=ref | source | spec)

    def ship(self, team, name, *lines, **spec):
        self.submit(team, name, *lines, **spec)
        team.ready("FGAModule", name)

    def grant(self, *tuples):
        self.wiki.tuples("t", *tuples, storeRef={"name": "s", "namespace": self.home.name})

    def models(self):
        """The newest first."""
        return self.home.openfga.models(self.home.store_id)

    def types(self):
        definitions = self.models()[0]["type_definitions"]
        return {one["type"]: sorted(one["relations"]) for one in definitions}
