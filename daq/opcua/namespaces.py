"""From a node id in a plant file to the one that this session's server knows it by.

Only a namespace's URI lasts: its number may be another's after a restart (OPC 10000-5, 6.3.1).
So `ns=2` stands for the URI that had the number 2 at first, wherever that is now.
"""

from collections.abc import Sequence

from asyncua import ua

from daq.driver import DeviceError


class Namespaces:
    def __init__(self, url: str) -> None:
        self._url = url
        self.bound: list[str] | None = None
        """The namespace array that gives `ns=` its meaning. Unless it is set, the first seen."""
        self.lacking = False
        """A URI was not found. A server that is starting may add it while a session is open."""
        self._present: list[str] = []

    def update(self, array: Sequence[str | None]) -> None:
        """Take the server's namespace array, as each new session must."""
        self._present, self.lacking = [uri or "" for uri in array], False
        if self.bound is None:
            self.bound = self._present

    @property
    def renumbered(self) -> bool:
        return self.bound is not None and self._present[: len(self.bound)] != self.bound

    def node_id(self, text: str) -> ua.NodeId:
        namespace, identifier = text.split(";", 1) if text.startswith("ns") else ("ns=0", text)
        key, _, name = namespace.partition("=")
        index = self._index_of(name) if key == "nsu" else self._index_now(int(name))
        try:
            return ua.NodeId.from_string(f"ns={index};{identifier}")
        except (ua.UaError, ValueError):
            raise DeviceError(f"{text!r:.80} is no node id") from None

    def text_of(self, node: ua.NodeId) -> str:
        """Write a node id with its namespace's URI, unless the server gives it none of its own."""
        index, numbered = node.NamespaceIndex, node.to_string()
        uri = self._present[index] if 0 < index < len(self._present) else ""
        if not (uri and uri.isprintable() and self._present.count(uri) == 1):
            return numbered
        return f"nsu={_escaped(uri)};{numbered.partition(';')[2]}"

    def _index_now(self, index: int) -> int:
        bound = self.bound or []
        if index == 0:
            return 0
        if not index < len(bound):
            raise DeviceError(
                f"it is not known which namespace ns={index} meant at {self._url}; "
                "give the node with nsu=, as `bumptest browse` shows it"
            )
        if not self.renumbered:
            return index
        if bound.count(bound[index]) > 1:
            raise self._ambiguous(bound[index])
        return self._index_of(bound[index])

    def _index_of(self, uri: str) -> int:
        indices = [n for n, each in enumerate(self._present) if uri in (each, _escaped(each))]
        if not indices:
            self.lacking = True
            raise DeviceError(f"{self._url} has no namespace {uri!r:.80}")
        if len(indices) > 1:
            raise self._ambiguous(uri)
        return indices[0]

    def _ambiguous(self, uri: str) -> DeviceError:
        return DeviceError(f"{self._url} has given several namespaces the URI {uri!r:.80}")


def _escaped(uri: str) -> str:
    """The two characters that the text of a node id reserves (OPC 10000-6, 5.3.1.11)."""
    return uri.replace("%", "%25").replace(";", "%3B")
