import shlex

import pytest

import bayesepi as be
from bayesepi.cli import main
from bayesepi.problem.problem import Problem


class Stopped(BaseException):
    pass


@pytest.fixture
def posed(monkeypatch):
    """The problem that a command line hands to `be.fit`, which is not run."""

    def stop(model, *arguments, **_):
        raise Stopped(Problem(model.structure, *arguments))

    def run(line):
        monkeypatch.setattr(be, "fit", stop)
        with pytest.raises(Stopped) as stopped:
            main(shlex.split(line))
        return stopped.value.args[0]

    return run


@pytest.fixture
def refusal(capsys):
    """The one line with which a command line is refused."""

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        assert stopped.value.code == 2
        (message,) = capsys.readouterr().err.splitlines()
        return message

    return run
