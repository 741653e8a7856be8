"""The JSON file of a system: its components, their references, and what reading them left out."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from pyfreq.errors import InputError
from pyfreq.io.sienna.extension import extension_of, written_order
from pyfreq.io.sienna.node import Node
from pyfreq.io.tabular.text_files import listed

BUS_TYPES = ("ACBus", "Bus")
_FORMATS = ("1", "2", "3", "4", "5")


class Findings:
    """What was assumed and what was left out. Components that share a note are named together."""

    def __init__(self) -> None:
        self.ignored: list[str] = []
        self._names_by_note: dict[str, dict[str, None]] = {}
        self._sizes_by_warning: dict[str, dict[str, float]] = {}

    def ignore(self, component: Node, what: str) -> None:
        """Record a component, or a part of one, that is not modelled."""
        self.ignored.append(f"{component.owner}: {what}")

    def note(self, sentence: str, component: Node | None = None) -> None:
        """Record an assumption, and whom it concerns."""
        names = self._names_by_note.setdefault(sentence, {})
        if component is not None:
            names[component.name] = None

    def warn(self, sentence: str, component: Node, size_mw: float) -> None:
        """Record what is not modelled and may bear on the verdict, and the size of the unit it concerns."""
        self._sizes_by_warning.setdefault(sentence, {})[component.name] = size_mw

    @property
    def warnings(self) -> list[str]:
        """One sentence for each, with the total size."""
        return [
            f"{sentence}, for {sum(sizes_mw.values()):,.0f} MW: {listed([*map(repr, sizes_mw)])}."
            for sentence, sizes_mw in self._sizes_by_warning.items()
        ]

    @property
    def notes(self) -> list[str]:
        """One sentence for each assumption."""
        return [
            f"{sentence}: {listed([repr(name) for name in names])}." if names else f"{sentence}."
            for sentence, names in self._names_by_note.items()
        ]


class Simulated(NamedTuple):
    """A PowerSimulations.jl model: its step, and the types of DC link to which it gives losses."""

    step_minutes: float
    lossy_links: Collection[str]


class Document:
    """The components of a serialized system, in a fixed order.

    Attributes:
        simulated: The PowerSimulations.jl model whose reading of the system is wanted, if any.
        real_time: Whether each series is wanted at its shortest resolution.
    """

    def __init__(self, raw: Any, simulated: Simulated | None = None, *, real_time: bool = False) -> None:
        self.simulated, self.real_time = simulated, real_time
        if not isinstance(raw, dict) or "data_format_version" not in raw:
            raise InputError("not a system saved by PowerSystems.jl: it has no data_format_version")
        self.root = Node(raw)
        version = self.root.text("data_format_version")
        if version.partition(".")[0] not in _FORMATS:
            raise InputError(f"data_format_version is {version!r}; formats 1 to 5 can be read")
        self.data = self.root.child("data")
        self.base_mva = self.root.child("units_settings").positive("base_value")
        self.findings = Findings()
        self.masked = [_labelled(node) for node in self.data.children("masked_components")]
        # Julia writes components in the order of a hash table.
        self.components = sorted(
            map(_labelled, self.data.children("components")),
            key=lambda node: (
                written_order(node),
                node.number("number", 0),
                node.text("name", ""),
                node.type,
            ),
        )
        self._by_uuid = {node.uuid: node for node in self.masked}
        for node in self.components:
            if self._by_uuid.setdefault(node.uuid, node) is not node:
                raise InputError(f"{node.owner} has the UUID of {self._by_uuid[node.uuid].owner}")
        self._used: set[Node] = set()

    def follow(self, node: Node, key: str) -> Node:
        """The component that a field refers to."""
        return self._find(node.child(key))

    def follow_all(self, node: Node, key: str) -> list[Node]:
        """The components that a list refers to."""
        return [self._find(reference) for reference in node.children(key)]

    def _find(self, reference: Node) -> Node:
        uuid = reference.text("value")
        if uuid not in self._by_uuid:
            raise reference.error("value", f"refers to {uuid}, which is not in the file")
        return self._by_uuid[uuid]

    def owner_uuids(self) -> set[str]:
        """The identities of all that can own a series."""
        manager = self.data.child("supplemental_attribute_manager", optional=True)
        return {*self._by_uuid, *(attribute.uuid for attribute in manager.children("attributes"))}

    def ends(self, node: Node, key: str = "arc") -> tuple[Node, Node]:
        """The two buses of a branch."""
        arc = self.follow(node, key)
        return self.follow(arc, "from"), self.follow(arc, "to")

    def use(self, node: Node) -> None:
        """Record that a component has been dealt with."""
        self._used.add(node)

    def unused(self) -> list[Node]:
        """The components that nothing has dealt with."""
        return [node for node in (*self.components, *self.masked) if node not in self._used]

    def take(self, types: Collection[str]) -> list[Node]:
        """The components of these types that are in service. The others are recorded as ignored."""
        taken = []
        for node in self.components:
            if node.type in types:
                self.use(node)
                if not (node.flag("available", True) or extension_of(node).flag("available", False)):
                    self.findings.ignore(node, "not available")
                elif not all(bus.flag("available", True) for bus in self._buses_of(node)):
                    self.findings.ignore(node, "its bus is not available")
                else:
                    taken.append(node)
        return taken

    def _buses_of(self, node: Node) -> Iterable[Node]:
        if node.has("arc"):
            return self.ends(node)
        return [self.follow(node, "bus")] if node.has("bus") else []

    def unique_names(self, nodes: list[Node]) -> dict[Node, str]:
        """Each component's name, with its type added where two types share a name."""
        types_by_name = defaultdict(set)
        for node in nodes:
            types_by_name[node.name].add(_full_type(node))
        names = {}
        for node in nodes:
            shared = len(types_by_name[node.name]) > 1
            names[node] = f"{node.name} ({_full_type(node)})" if shared else node.name
            if shared:
                self.findings.note("The type is added to names that several types share", node)
        return names


def _labelled(node: Node) -> Node:
    if node.type == "DynamicBranch" and node.child("branch").type:
        node = node.child("branch")
    kind = node.child("__metadata__").text("type")
    return Node(node.raw, f"{kind} {node.name!r}" if node.has("name") else kind)


def _full_type(node: Node) -> str:
    return " ".join(map(str, [node.type, *node.parameters]))
