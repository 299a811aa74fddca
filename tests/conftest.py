import json
import shlex
import signal
from types import SimpleNamespace

import pytest

from desgrad._cli.main import main

# A shell's background job ignores Ctrl-C, which several tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder of its own, after writing any files that it is given."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0, **files):
        for name, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            (tmp_path / ".".join(name.rsplit("_", 1))).write_bytes(data)
        found = main(shlex.split(line))
        out, said = capsys.readouterr()
        assert found == status, said
        rows = json.loads(out)["results"] if "--json" in line and not status else []
        means = {x["output"]: x for x in rows if x["statistic"] == "mean" and not x["parameter"]}
        slopes = {
            x["parameter"]: x for x in rows if x["parameter"] and x["output"] == rows[0]["output"]
        }
        return SimpleNamespace(
            out=out, said=said, mean=rows and rows[0], means=means, slopes=slopes
        )

    return call
