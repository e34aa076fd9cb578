"""The `bayesepi` command: a thin shell over the public API, which it imports only when needed."""

import io
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import bayesepi as be
from bayesepi._errors import InputError, require_choice
from bayesepi.cli import fit, forecast, model_file, options, wording

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
STUDIES = ("seir-caq", "isir", "awareness")


@app.callback(invoke_without_command=True)
def _bayesepi(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Bayesian inference and forecasting for compartmental epidemic models."""
    if context.invoked_subcommand is None:
        print(be.__version__ if version else context.get_help())


app.command("fit", cls=fit.Command)(fit.command)
app.command("forecast")(forecast.command)


@app.command()
def reproduce(
    study: Annotated[
        str | None, typer.Argument(help="seir-caq, isir or awareness; all three by default.")
    ] = None,
    out: Annotated[
        Path, typer.Option(help="Folder for the results; all three get a folder each.")
    ] = Path("results"),
    data: Annotated[
        Path | None, typer.Option(help="isir, awareness: another national series.")
    ] = None,
    imports: Annotated[Path | None, typer.Option(help="isir: daily imported cases.")] = None,
    sampler: options.Sampler = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
) -> None:
    """Reproduce a paper on COVID-19 in China. The options override its protocol."""
    if study is not None:
        require_choice("The study", study, STUDIES)
    files = {
        "seir-caq": {},
        "isir": {"data": data, "imports": imports},
        "awareness": {"data": data},
    }
    for option, path in files["isir"].items():
        if path is not None and study is not None and option not in files[study]:
            raise InputError(f"The study {study} takes no --{option}. Leave it out.")
        if path is not None and not path.is_file():
            raise InputError(f"There is no file {str(path)!r}. Check --{option}.")
    from bayesepi.studies.common import Options
    from bayesepi.workflow.fitting import checked_settings

    settings = Options(sampler, draws, tune, chains, seed, not quiet)
    checked_settings(**settings.over())
    for name in STUDIES if study is None else [study]:
        folder = options.created(out if study else out / name)
        import_module(f"bayesepi.studies.{name.replace('-', '_')}").reproduce(
            folder, settings, **files[name]
        )
        print(f"\nWrote {folder}")


@app.command()
def report(
    file: Annotated[Path, typer.Argument(help="A saved fit.")],
    out: Annotated[Path | None, typer.Option(help="The page; by default FILE with .html.")] = None,
    days: options.Days = 28,
    reports: options.Reports = None,
) -> None:
    """Write a saved fit's report as one self-contained HTML page."""
    page = out or file.with_suffix(".html")
    if page.resolve() == file.resolve():
        raise InputError("The report would overwrite the fit. Give another --out.")
    be.load(file).report(page, days=days, reports=reports)
    print(f"Wrote {page}")


def _refuse(message: str) -> NoReturn:
    print(f"bayesepi: error: {' '.join(message.split())}", file=sys.stderr)
    sys.exit(2)


def _showing_each_once() -> Callable[..., None]:
    """The tables, the plots and the report each make the forecast, and would repeat its warnings."""
    shown = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if (text := wording.in_options(str(message))) not in shown:
            shown.add(text)
            print(f"bayesepi: warning: {text}", file=sys.stderr)

    return show


def _stop(*_: Any) -> NoReturn:
    # Not KeyboardInterrupt, after which a sampler would keep its draws and the command go on.
    sys.exit(options.INTERRUPTED)


@contextmanager
def _escaping() -> Iterator[None]:
    """Print escapes for what an encoding such as cp1252 lacks, where Python would raise."""
    with ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
                restore.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="backslashreplace")
        yield


@_escaping()
def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A user's mistake gives one line and exit status 2."""
    previous = signal.signal(signal.SIGINT, _stop)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _showing_each_once()
            app(arguments, prog_name="bayesepi", standalone_mode=False)
    except model_file.FileError as error:
        _refuse(str(error))
    except InputError as error:
        _refuse(wording.in_options(str(error)))
    except OSError as error:
        _refuse(f"{error.filename or 'A file'}: {error.strerror or error}.")
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer does not export its usage errors.
            raise
        _refuse(f"{error.format_message()} See --help.")
    finally:
        wording.given.set(None)
        signal.signal(signal.SIGINT, previous)
