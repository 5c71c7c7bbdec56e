"""Which nodes of a survey lie beside which, across its parts, and whether each was cleaned with those that now do."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from obnshear.neighbourhood import nearest_others
from obnshear.survey.part import WORK, Part

BESIDE = WORK / "beside.json"
USUAL_COUNT, FARTHEST = 8, 105.0  # metres; receivers 100 m apart are laid a little out
Node = tuple[Part, int]


@dataclass(frozen=True)
class Beside:
    """By the parts' names. `nearest` has, for each node, its neighbours' parts and numbers."""

    parts: dict[str, Part]
    keys: dict[str, str]
    nearest: dict[str, list[list[tuple[str, int]]]]

    @classmethod
    def of(cls, parts: Sequence[Part], count: int) -> "Beside":
        nodes = [(part.name, node) for part in parts for node in range(len(part.places))]
        places = np.array([complex(*each) for part in parts for each in part.places])
        nearest = {part.name: [list[tuple[str, int]]() for _ in range(part.nodes)] for part in parts}
        for (name, node), others in zip(nodes, nearest_others(places, count, farthest=FARTHEST), strict=True):
            nearest[name][node] = [nodes[each] for each in others]
        return cls({each.name: each for each in parts}, {each.name: each.key for each in parts if count}, nearest)

    @classmethod
    def load(cls) -> "Beside":
        stored = json.loads(BESIDE.read_text())
        return cls(**stored | {"parts": {name: Part(**each) for name, each in stored["parts"].items()}})

    @property
    def text(self) -> str:
        return json.dumps(asdict(self))

    def neighbours(self, part: Part, node: int) -> list[Node]:
        return [(self.parts[name], other) for name, other in self.nearest[part.name][node]]

    def users(self, part: Part, node: int) -> Iterator[Node]:
        """The nodes that have this one as a neighbour."""
        for name, nodes in self.nearest.items():
            for user, others in enumerate(nodes):
                if any(each == part.name and other == node for each, other in others):
                    yield self.parts[name], user

    def offer(self, part: Part, node: int) -> Path:
        """Holds what it offers its neighbours, from when the first needs it until the last is done."""
        return part.folder / f"offer-{self.keys[part.name][:16]}-{node}"

    def stamp(self, part: Part, node: int) -> str:
        """Of its neighbours' files. Empty if it has none."""
        others = [(self.keys[name], other) for name, other in self.nearest[part.name][node]]
        return hashlib.sha256(json.dumps(others).encode()).hexdigest() if others else ""

    def is_done(self, part: Part, node: int) -> bool:
        stamped = part.stamp(node).read_text() if part.stamp(node).exists() else ""
        return part.has_results(node) and stamped == self.stamp(part, node)

    def left(self, part: Part) -> list[int]:
        return [node for node in range(part.nodes) if not self.is_done(part, node)]
