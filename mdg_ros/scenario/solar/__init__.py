"""Sun from a measured file or a clear-sky model, as means over the mission's periods."""

from mdg_ros.scenario.solar.window import inline_sun

__all__ = ["inline_sun"]
