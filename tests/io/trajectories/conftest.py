from tests.io.tables.conftest import open_lines, open_text  # noqa: F401  (these are fixtures)
