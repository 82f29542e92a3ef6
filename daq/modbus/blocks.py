"""Groups registers into as few reads as is safe."""

from collections.abc import Mapping
from dataclasses import dataclass

from daq.plant.registers import Register


@dataclass
class Block:
    """One read, and the signals in it."""

    table: str
    address: int
    count: int
    points: dict[str, Register]
    register_words: int


def plan_blocks(points: Mapping[str, Register], longest: int) -> list[Block]:
    """Join neighbours into blocks of up to `longest`, and never split a value between two.

    No block spans an address that the plant file does not name: some devices refuse such a read,
    and others skip the hole and shift every later value.
    """
    blocks: list[Block] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        last = blocks[-1] if blocks else None
        alike = last and (last.table, last.register_words) == (point.table, point.register_words)
        if last and alike and point.address <= last.address + last.count:
            count = max(last.count, point.address + point.count - last.address)
            if count * point.register_words <= longest:
                last.count, last.points[name] = count, point
                continue
        blocks.append(
            Block(point.table, point.address, point.count, {name: point}, point.register_words)
        )
    return blocks
