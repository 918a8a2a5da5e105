"""What is peculiar to the output of each ocean model, in one file for each.

To add a model, write a file here that defines an `OceanModel` (see `model.py`; `pop.py` is a short example), and list
it in `MODELS`. Nothing else in the reader needs to change.
"""

from xeddy.io.grids.models.hycom import HYCOM
from xeddy.io.grids.models.mitgcm import MITGCM
from xeddy.io.grids.models.mom import MOM
from xeddy.io.grids.models.nemo import NEMO
from xeddy.io.grids.models.pop import POP
from xeddy.io.grids.models.roms import ROMS

# Where a Dataset has the coordinates, cell sizes or masks of several models, those of the earliest are used.
MODELS = (NEMO, ROMS, MITGCM, MOM, POP, HYCOM)
