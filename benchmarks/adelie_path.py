"""Times adelie in its own environment, on the arrays in the folder given."""

import sys
import time
from pathlib import Path

import adelie
import numpy as np

folder = Path(sys.argv[1])
x, y, penalties = (np.load(folder / f"{name}.npy") for name in ("x", "y", "penalties"))
x = np.asfortranarray(x)
for _ in range(2):  # the first is a warm-up
    start = time.perf_counter()
    options = {"early_exit": False, "progress_bar": False, "n_threads": int(sys.argv[2])}
    state = adelie.grpnet(x, adelie.glm.gaussian(y), lmda_path=penalties, **options)
    seconds = time.perf_counter() - start
np.save(folder / "reply.npy", np.r_[seconds, state.betas.toarray().ravel()])
