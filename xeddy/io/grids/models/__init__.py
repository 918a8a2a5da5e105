"""What is peculiar to the output of each ocean model, in one file for each.

To add a model, write a file here that defines an `OceanModel` (see `model.py`), list it in `MODELS`, and add its
layout to `tests/io/grids/test_native_grids.py`. For a C-grid, start from `roms.py`, or from `nemo.py` if u and v have
the same dims. For a B-grid, start from `pop.py`.

The grid must be structured: `opening/not_grids.py` refuses dims that count the nodes or elements of a mesh.
"""

from xeddy.io.grids.models.hycom import HYCOM
from xeddy.io.grids.models.mitgcm import MITGCM
from xeddy.io.grids.models.mom import MOM
from xeddy.io.grids.models.nemo import NEMO
from xeddy.io.grids.models.pop import POP
from xeddy.io.grids.models.roms import ROMS

# Where a Dataset has the coordinates, cell sizes or masks of several models, those of the earliest are used.
MODELS = (NEMO, ROMS, MITGCM, MOM, POP, HYCOM)
