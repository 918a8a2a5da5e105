import pytest

import xeddy


@pytest.fixture
def open_text(tmp_path):
    """A function that saves text in some encoding, and reads the file with `open_trajectories`."""

    def open_text(text, encoding="utf-8", **options):
        (tmp_path / "floes.csv").write_bytes(text.encode(encoding))
        return xeddy.open_trajectories(tmp_path / "floes.csv", **options)

    return open_text


@pytest.fixture
def open_lines(open_text):
    """A function that saves its arguments as the lines of a file, and reads that with `open_trajectories`."""

    def open_lines(*lines, **options):
        return open_text("\n".join(lines) + "\n", **options)

    return open_lines
