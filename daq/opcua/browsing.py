"""Finding a server's numeric variables, with their units and ranges."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import Client, ua

from bumptest_common.errors import InputError
from daq.driver import DeviceError
from daq.opcua.device import in_parts, read_attributes
from daq.opcua.session import Session
from daq.opcua.statuses import NUMERIC, WHOLE, number_in

OBJECTS = "i=85"
MOST_NODES = 20_000
_BATCH = 50
_PROPERTIES = ("EURange", "EngineeringUnits")
_ATTRIBUTES = ("Value", "UserAccessLevel", "Description", "DataType")
_WRITABLE = 2
_ROUNDS = 10


@dataclass
class Tag:
    path: tuple[str, ...]
    node: str
    numbered_node: str
    """The same with its namespace's present number, as other clients show it."""
    value: float | None = None
    type: str = "float"
    writable: bool = False
    description: str = ""
    unit: str = ""
    low: float | None = None
    high: float | None = None


def browse(session: Session, under: str = OBJECTS) -> list[Tag]:
    """Walk the tree below a node, leaving out the server's own diagnostics. Writes nothing."""

    async def first(_: Client) -> ua.NodeId:
        return session.namespaces.node_id(under)

    level: dict[ua.NodeId, tuple[str, ...]] = {session.call(first): ()}
    seen, tags, properties = set(level), dict[ua.NodeId, Tag](), {}
    while level:
        parents, level = level, {}
        for parent, child in _children(session, list(parents)):
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            name = str(child.BrowseName.Name)
            if name in _PROPERTIES and parent in tags:
                properties[node] = tags[parent]
            elif node not in seen and node.NamespaceIndex != 0 and not _is_setting(child):
                seen.add(node)
                level[node] = (*parents[parent], name)
                if child.NodeClass == ua.NodeClass.Variable:
                    tags[node] = Tag(
                        level[node], session.namespaces.text_of(node), node.to_string()
                    )
        if len(seen) > MOST_NODES:
            raise InputError(
                f"there are over {MOST_NODES:,} nodes below {under}; give --under one of "
                + ", ".join(dict.fromkeys(node.to_string() for node in list(parents)[:8]))
            )
    for tag, value in zip(properties.values(), _read(session, list(properties)), strict=True):
        _take_property(tag, _content(value))
    columns = [_read(session, list(tags), name) for name in _ATTRIBUTES]
    if session.namespaces.renumbered:
        raise DeviceError("the server restarted with other namespaces meanwhile; browse it again")
    rows = zip(tags.values(), *columns, strict=True)
    return sorted((tag for tag, *row in rows if _describe(tag, *row)), key=lambda tag: tag.path)


def _is_setting(child: Any) -> bool:
    """True for what the standard hangs on a variable to describe it."""
    kinds = ua.ObjectIds.HasProperty, ua.ObjectIds.HasHistoricalConfiguration
    return child.BrowseName.NamespaceIndex == 0 and child.ReferenceTypeId.Identifier in kinds


async def _browse(client: Client, nodes: list[ua.NodeId]) -> list[ua.BrowseResult]:
    wanted = [
        ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    return await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))


def _children(session: Session, parents: Sequence[ua.NodeId]) -> Iterator[tuple[ua.NodeId, Any]]:
    async def ask(client: Client, batch: Sequence[ua.NodeId]) -> list[tuple[ua.NodeId, Any]]:
        references = []
        results = await in_parts(partial(_browse, client), batch)
        for node, result in zip(batch, results, strict=True):
            if result.StatusCode.name == "BadNoContinuationPoints" and len(batch) > 1:
                references += await ask(client, [node])
            elif result.StatusCode.name == "BadNodeIdUnknown" and len(parents) == 1:
                raise DeviceError(f"the server has no node {node.to_string()}")
            references += [(node, child) for child in result.References or ()]
            while result.ContinuationPoint and len(references) <= MOST_NODES:
                more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
                (result,) = await client.uaclient.browse_next(more)
                references += [(node, child) for child in result.References or ()]
        return references

    for start in range(0, len(parents), _BATCH):
        yield from session.call(partial(ask, batch=parents[start : start + _BATCH]), _ROUNDS)


def _read(session: Session, nodes: list[ua.NodeId], attribute: str = "Value") -> list[ua.DataValue]:
    read = partial(read_attributes, attribute=getattr(ua.AttributeIds, attribute))
    batches = (nodes[start : start + 10 * _BATCH] for start in range(0, len(nodes), 10 * _BATCH))
    return [each for batch in batches for each in session.call(partial(read, nodes=batch), _ROUNDS)]


def _content(value: ua.DataValue) -> Any:
    return None if value.Value is None else value.Value.Value


def _take_property(tag: Tag, content: Any) -> None:
    if isinstance(content, ua.EUInformation):
        tag.unit = content.DisplayName.Text or ""
    elif isinstance(content, ua.Range) and -math.inf < content.Low < content.High < math.inf:
        tag.low, tag.high = float(content.Low), float(content.High)


def _describe(tag: Tag, value: ua.DataValue, *others: ua.DataValue) -> bool:
    """Fill the tag in, and say whether it is a single number. One that is bad now may be."""
    access, description, declared = map(_content, others)
    variant: Any = value.Value and value.Value.VariantType
    if _content(value) is None and declared is not None and declared.NamespaceIndex == 0:
        variant = next((each for each in NUMERIC if each.value == declared.Identifier), None)
    reading = number_in(value, tag.node)
    tag.value = reading.value if reading.good else None
    tag.type = "integer" if variant in WHOLE else "float"
    tag.writable = bool((access or 0) & _WRITABLE)
    tag.description = getattr(description, "Text", None) or ""
    return variant in NUMERIC and not isinstance(_content(value), list)
