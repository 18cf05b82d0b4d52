"""How real sensors are reached. Secrets come from the environment, so no file of a run has them."""

from __future__ import annotations

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field


class GatewaySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9._:-]+$")] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    prefix: Annotated[str, Field(pattern=r"^[^#+\x00]+$")] = "mdg"
    tls: bool = False
    silent_s: Annotated[float, Field(gt=0)] | None = None
    """A sensor not heard for this long counts as down. None is two periods."""
