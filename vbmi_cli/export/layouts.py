"""The programs that a run can be exported for."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from vbmi_cli.export.labelled import for_spss, for_stata
from vbmi_cli.export.mice import for_mice
from vbmi_cli.export.sas import for_sas
from vbmi_cli.export.stack import Exported, Stack, stack_run
from vbmi_cli.messages import InputError
from vbmi_cli.runs.atomic import atomic_path
from vbmi_cli.runs.folder import Run


class ExportLayout(NamedTuple):
    extension: str
    with_incomplete: bool
    write: Callable[[Stack, Path, str], Exported]  # the stack, where to write, and the name to load it by


LAYOUTS = {
    "mice": ExportLayout(".csv", True, for_mice),
    "stata": ExportLayout(".dta", True, for_stata),
    "spss": ExportLayout(".sav", True, for_spss),
    "sas": ExportLayout(".csv", False, for_sas),
}


def export_run(run: Run, program: str, out: Path) -> Exported:
    layout = LAYOUTS[program]
    name = f"imputations{layout.extension}" if str(out) == "-" else out.as_posix()
    if not name.lower().endswith(layout.extension):
        raise InputError(
            f"--for {program} writes a {layout.extension} file. End --out in {layout.extension}."
        )
    if not name.isprintable():
        raise InputError("The name given to --out has a control character. Choose a plain one.")
    run.refuse_as_output(out)
    with atomic_path(out, like=run.files[0]) as partial:
        return layout.write(stack_run(run, layout.with_incomplete), partial, name)
