"""Limits on input size, far above real use. Larger input is refused before any long work."""

MAX_FILE_BYTES = 100_000_000
"""Also what an archive may unpack to."""
MAX_YAML_BYTES = 50_000_000
MAX_YAML_DEPTH = 20
MAX_YAML_VALUES = 5_000_000
"""Counted with every alias expanded."""
MAX_YAML_ALIASES = 1_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
"""The most cells in a workbook."""
MAX_TITLE_ROWS = 300
"""How far down a table's header is looked for."""
MAX_SENSORS = 100_000
MAX_LINKS = 5_000_000
MAX_LINK_ROWS = 1_000_000
MAX_COVERAGE_CELLS = 4_000_000
"""Of one table, over all its sensors. Both limits keep a stored scenario readable."""
LEAST_STEP_M = 0.01
MAX_CORNERS = 200_000
MAX_MAP_PIXELS = 50_000_000
MAX_TERRAIN_CELLS = 500_000
"""Of the grid on which a terrain is kept. A finer file is read onto a coarser grid."""
MAX_PERIODS = 1_000_000
MAX_SENSOR_PERIODS = 200_000_000
MAX_DISTANCE_M = 200_000.0
"""From the depot to a sensor."""
MAX_QUANTITY = 1e15
"""Any number in a scenario, so that products of a few stay finite."""
MAX_PAST_S = 30 * 86_400.0
"""How much history before the start a learned forecast is given."""
MAX_VEHICLES = 32
