"""The address of a signal on an OPC UA server."""

import re
from typing import Annotated, Any

from pydantic import PrivateAttr, StrictBool, field_validator

from daq.plant.points import Point, one_of

_NODE_ID = re.compile(
    r"(ns=\d{1,5};|nsu=[^;]+;)?"
    r"(i=\d{1,10}|s=.+|b=[\w+/=]+|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})",
    re.ASCII,
)


class Node(Point):
    """A variable. Its server says what type it has, and `type` only says so beforehand."""

    node: str
    type: Annotated[str, one_of("type", "float", "integer")] | None = None
    ignore_limit_bits: StrictBool = False
    """For a node that has them in normal work, as a fieldbus block in manual has Constant."""
    _whole: list[bool] = PrivateAttr(default_factory=list)

    @field_validator("node", mode="before")
    @classmethod
    def _check_node(cls, node: Any) -> Any:
        if not (isinstance(node, str) and node.isprintable() and _NODE_ID.fullmatch(node)):
            raise ValueError(
                f'{node!r:.60} is no node id; write one like "nsu=urn:plc;s=TI101.PV", '
                "as `bumptest browse` shows them"
            )
        return node

    def learn(self, *, whole: bool) -> None:
        """Take the server's word, so that a run rounds its levels as the node will hold them."""
        self._whole[:] = [whole]

    @property
    def step(self) -> float:
        return int(self._whole[0] if self._whole else self.type == "integer")

    @property
    def place(self) -> str:
        return self.node

    def nearest(self, raw: float) -> float:
        return round(raw) if self.step else raw

    def cells(self) -> set[str]:
        return {self.node}
