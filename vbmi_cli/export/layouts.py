"""The programs that a run can be exported for."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vbmi_cli.export.labelled import for_spss, for_stata
from vbmi_cli.export.mice import for_mice
from vbmi_cli.export.sas import for_sas
from vbmi_cli.export.stack import Exported, Stack
from vbmi_cli.messages import InputError
from vbmi_cli.runs.atomic import atomic_path
from vbmi_cli.runs.folder import Run
from vbmi_cli.runs.outputs import refuse_replacing_data


class ExportLayout(NamedTuple):
    extension: str
    numbering: tuple[str, ...]  # the columns that number the imputations and, if it has two, the rows
    write: Callable[[Stack, Path, str], Exported]  # the stack, where to write, and the name to load it by
    with_incomplete: bool = True
    reserved: str = ""  # a prefix of names that the program keeps for itself


LAYOUTS = {
    "mice": ExportLayout(".csv", (".imp", ".id"), for_mice),
    "stata": ExportLayout(".dta", ("imp", "rowid"), for_stata, reserved="_mi_"),
    "spss": ExportLayout(".sav", ("Imputation_",), for_spss),
    "sas": ExportLayout(".csv", ("_Imputation_",), for_sas, with_incomplete=False),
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
    if not _is_csv_export(out):
        refuse_replacing_data(out, "an export", [each.numbering for each in LAYOUTS.values()])
    with atomic_path(out, like=run.files[0]) as partial:
        stack = Stack(run, layout.numbering, layout.with_incomplete, layout.reserved)
        lines, warnings = layout.write(stack, partial, name)
    return Exported(lines, stack.warnings + warnings)


def _is_csv_export(path: Path) -> bool:
    """By its first headings: reading an earlier export whole takes more memory than writing a new one."""
    layouts = [each for each in LAYOUTS.values() if each.extension == ".csv"]
    starts = tuple(f"{','.join(each.numbering)},".encode() for each in layouts)
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return file.read(max(map(len, starts))).startswith(starts)
    return False
