import pytest

from tests.host.kit import registry_with


@pytest.fixture
def registry():
    return registry_with()


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "in.tab"
    path.write_text("Fz\t[bold]x\tEKG\n1\t10\t100\n2\t20\t200\n6\t60\t600\n", encoding="utf-8")
    return path
