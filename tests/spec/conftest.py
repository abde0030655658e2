import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.spec.loading import load_spec


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load a spec from text or bytes saved as spec.yaml."""
    monkeypatch.chdir(tmp_path)

    def load(content):
        (tmp_path / "spec.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_spec("spec.yaml")

    return load


@pytest.fixture
def refusal(load):
    """The problems that such a spec is refused for."""

    def refusal(content):
        with pytest.raises(InputError) as caught:
            load(content)
        return list(caught.value.args)

    return refusal
