import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hatrix as hx
from harness import RSession, SelfTimedPeer


@pytest.fixture
def r(tmp_path):
    session = RSession(tmp_path)
    yield session
    session.close()


@pytest.fixture
def adelie(tmp_path):
    """Makes that peer, if ADELIE_PYTHON names an interpreter that has it."""
    python = os.environ.get("ADELIE_PYTHON")

    def peer(x, y, penalties):
        for name, array in {"x": x, "y": y, "penalties": penalties}.items():
            np.save(tmp_path / name, array)

        def call():
            script = Path(__file__).with_name("adelie_path.py")
            subprocess.run([python, script, tmp_path, str(hx.get_threads())], check=True)
            return np.load(tmp_path / "reply.npy")

        return SelfTimedPeer("adelie", call, rounds=3)

    return python and peer
