"""The `mdg` command, one file per subcommand."""

import os

# Before numpy loads. Its threads gain nothing on our small matrices.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
