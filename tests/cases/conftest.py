import pytest

from mdfem import InputError, load_case


@pytest.fixture
def write(tmp_path):
    def write(text, name="case.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def refusal(write):
    """The message for some lines on top of mori2015."""

    def refusal(lines, top='extends = "mori2015"\n'):
        with pytest.raises(InputError) as error:
            load_case(write(top + lines))
        return str(error.value)

    return refusal
