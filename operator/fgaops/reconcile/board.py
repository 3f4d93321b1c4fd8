"""Where a store's worker leaves its verdicts on FGAModules, for their reporter."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from fgaops.resources.conditions import State
from fgaops.resources.names import Ref


class Verdict(NamedTuple):
    version: object
    """Of the FGAModule and its ConfigMap."""
    state: State | None
    """None while its change is on the way."""


class Board:
    def __init__(self) -> None:
        self.on_post: Callable[[Ref], None] = lambda _: None
        """Called with an FGAModel that may have news for its FGAModules."""
        self._verdicts: dict[Ref, Mapping[Ref, Verdict]] = {}

    def post(self, model: Ref, verdicts: Mapping[Ref, Verdict]) -> None:
        if verdicts:
            self._verdicts[model] = verdicts
        else:
            self._verdicts.pop(model, None)
        self.on_post(model)

    def verdict(self, model: Ref, module: Ref) -> Verdict | None:
        return self._verdicts.get(model, {}).get(module)
