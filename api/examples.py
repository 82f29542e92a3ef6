"""Request bodies for the API docs. Each works as it stands, and moves only a twin."""

from typing import Any

from fastapi import Body

ENTRY = {"inputs": ["reflux"], "outputs": ["T6"], "method": "ml", "order": 2}
EXPERIMENT = {
    "plant": "six-plate-published",
    "interval": "96s",
    "excite": {"reflux": {"signal": "prbs", "length": 63, "periods": 5, "low": 2.95, "high": 5.0}},
    "identify": [ENTRY],
}
BUMP = {"plant": "stirred-tank", "moves": {"oil_flow": 0.01}, "outputs": ["Tf"], "budget": "4h"}
CAMPAIGN = {
    "name": "Weekly check",
    "cron": "0 20 * * sat",
    "timezone": "Europe/Stockholm",
    "window": {"from": "20:00", "to": "06:00"},
    "experiments": [EXPERIMENT],
}
NAMING = {"name": "Before the turnaround"}
PRUNING = {"kinds": ["runs", "imports"], "older_than": "90d", "dry_run": True}


def example(summary: str, value: dict[str, Any]) -> Any:
    return Body(openapi_examples={"example": {"summary": summary, "value": value}})
