from pathlib import Path

import numpy as np
import pytest

from machine_node.load import load_site
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions


@pytest.fixture
def save(tmp_path):
    """Writes text, bytes or an array to a new file."""

    def save(content):
        path = tmp_path / f"site{len(list(tmp_path.iterdir()))}"
        if isinstance(content, np.ndarray):
            with path.open("wb") as file:
                np.save(file, content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(save):
    def load(content, **options):
        path = content if isinstance(content, Path) else save(content)
        return load_site(path, ReadOptions(**options))

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """The message that refuses a file, which must be one line and name a file."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            load(content, **options)
        message = str(caught.value)
        assert message.startswith(str(tmp_path))
        assert message.isprintable()
        return message

    return refusal


@pytest.fixture
def shared():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    return folder
