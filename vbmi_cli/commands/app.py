"""The `vbmi` command: its subcommands, and how each kind of failure becomes an exit status."""

import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from vbmi_cli.commands import console
from vbmi_cli.commands.allocator import keep_freed_memory, with_room_for_frames
from vbmi_cli.commands.analyze import analyze
from vbmi_cli.commands.export import export
from vbmi_cli.commands.impute import impute
from vbmi_cli.commands.init import init
from vbmi_cli.commands.pool import pool
from vbmi_cli.commands.report import report
from vbmi_cli.commands.simulate import simulate
from vbmi_cli.messages import FolderBusyError, InputError, RunError
from vbmi_cli.parallel.signals import Stopped, stop_on_signals
from vbmi_cli.version import __version__

FAILED = 1
WRONG_INPUT = 2
BUSY = 75  # EX_TEMPFAIL in sysexits.h: try again later


class Subcommands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        console.set_quiet(False)
        try:
            with stop_on_signals():
                result = super().invoke(ctx)
                sys.stdout.flush()
                return result
        except BrokenPipeError:
            console.discard(sys.stdout)
            return None
        except Stopped as stop:
            raise _fail(128 + stop.signal, stop) from None
        except InputError as error:
            raise _fail(WRONG_INPUT, *error.args) from None
        except FolderBusyError as error:
            raise _fail(BUSY, error) from None
        except (RunError, OSError) as error:
            raise _fail(FAILED, error) from None
        except MemoryError:
            raise _fail(FAILED, "Out of memory. Lower --jobs, or give the job more memory.") from None
        except ImportError as error:
            if "failed to map segment" not in str(error):  # the loader's words when address space runs out
                raise
            raise _fail(
                FAILED, f"Out of memory ({error}). Under `ulimit -v`, vbmi needs 1 GB or more."
            ) from None


class Subcommand(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        # Typer prints an argument's Python type beside its name, and has no setting to leave it out.
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                vars(parameter)["display_type_rich"] = lambda ctx: ""
        super().format_help(ctx, formatter)


def _fail(status: int, *problems: object) -> typer.Exit:
    for problem in problems:
        console.error(str(problem))
    return typer.Exit(status)


# Help is plain text: laying it out with rich takes longer than all the rest of the start.
app = typer.Typer(
    cls=Subcommands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"vbmi {__version__}")
        raise typer.Exit


@app.callback()
def vbmi(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Multiple imputation of clustered, high-dimensional survey data by variational Bayes.

    \b
    Example:
      vbmi init survey.dta --cluster state --out survey.yaml
      vbmi impute survey.dta --config survey.yaml -m 10
      vbmi report survey_imputed
    """


for command in (init, impute, analyze, pool, export, report, simulate):
    app.command(cls=Subcommand, no_args_is_help=True)(command)


def main() -> None:
    # Work is spread over processes. BLAS would start a thread for every core of the node in each of them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The hot loops are written in vectors already: higher levels take longer to compile, and run no faster.
    os.environ.setdefault("NUMBA_OPT", "1")
    console.prepare_streams()
    keep_freed_memory()
    # The libraries make a great many objects that live to the end: spare the collector going through them
    # again and again as they load, and once more at exit.
    gc.set_threshold(1_000_000)
    try:
        with_room_for_frames(lambda: app(prog_name="vbmi"))
    finally:
        gc.freeze()
