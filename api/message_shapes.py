"""The parts of a sentence, as the OpenAPI document shows them."""

from typing import Annotated

from pydantic import BaseModel, Field


class Mention(BaseModel):
    name: str = Field(examples=["dt"], description="The key of a setting, or what else is meant.")
    text: str = Field(examples=["--dt"], description="What the sentence has in its place.")


Parts = Annotated[
    list[str | Mention] | None,
    Field(description="The sentence in parts, if it mentions what a client may word itself."),
]
