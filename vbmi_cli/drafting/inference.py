"""The variables that a spec leaves unlisted, inferred from the file: for `init` and `other_columns`."""

from collections import defaultdict
from dataclasses import dataclass

from vbmi_cli.drafting.blanks import MarkReading, read_blanks
from vbmi_cli.drafting.column import DraftColumn, Topic
from vbmi_cli.drafting.kinds import choose_types
from vbmi_cli.drafting.recodes import find_recodes
from vbmi_cli.drafting.roles import set_aside_if_design, set_aside_if_unusable
from vbmi_cli.drafting.skips import find_skips
from vbmi_cli.messages import Notice, listed, printable
from vbmi_cli.spec.matching import match_columns, named_columns
from vbmi_cli.spec.problems import SpecFault
from vbmi_cli.spec.schema import Spec, VariableSpec
from vbmi_cli.survey.cluster_level import is_cluster_level
from vbmi_cli.survey.codes import classify, code_text
from vbmi_cli.survey.faults import DataFault, Located
from vbmi_cli.survey.ids import read_ids
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.table import Table

MOST_COLUMNS_NAMED = 12
_WARNINGS: dict[Topic, str] = {
    "undecided": "These values look like codes for no answer, and are neither used nor imputed: {}. "
    "To impute them, list them under the column's `missing`.",
    "worded": "These values were read by their wording as missing or not applicable: {}.",
    "rule": "Blanks in these columns were read as questions not asked, by a rule that the data keep to: {}.",
    "blanks": "These columns have many blanks that no rule explains, and all are imputed: {}. "
    "If a question was not asked, give its `applies_if`.",
    "recode": "These columns are recodes, and their gaps are computed: {}.",
    "type": "These columns were typed as numbers, but may be codes: {}.",
    "aside": "Passed through unused: {}.",
}


@dataclass(frozen=True)
class Inference:
    base: Spec  # what the user gave, spelled as the file is
    columns: list[DraftColumn]  # in file order; all but the cluster, design and ignored ones
    marks: list[MarkReading]

    @property
    def modelled(self) -> list[DraftColumn]:
        return [column for column in self.columns if not column.aside and not column.declared]

    @property
    def set_aside(self) -> list[DraftColumn]:
        return [column for column in self.columns if column.aside]

    def warnings(self) -> list[Notice]:
        """One for each kind of guess."""
        by_topic: dict[Topic, dict[str, list[str]]] = defaultdict(dict)
        for column in self.modelled:
            for topic, _, brief in column.doubts:
                by_topic[topic].setdefault(column.name, []).extend(filter(None, [brief]))
        by_topic["aside"] = {column.name: [column.aside] for column in self.set_aside}
        warnings = []
        if self.marks:
            text = f"The file does not label its missing codes. {self._mark_readings()}."
            warnings.append(Notice("unlabelled_codes", (), printable(text)))
        for topic, text in _WARNINGS.items():
            if found := by_topic[topic]:
                named = [f"{name} ({', '.join(each)})" if each else name for name, each in found.items()]
                text = text.format(listed(named, MOST_COLUMNS_NAMED))
                warnings.append(Notice(f"inferred_{topic}", found, printable(text)))
        return warnings

    def _mark_readings(self) -> str:
        readings = defaultdict(list)
        for mark in self.marks:
            readings[mark.meaning].append(code_text(mark.code))
        return ". ".join(f"Read as {reading}: {listed(codes)}" for reading, codes in readings.items())


def infer_other_columns(table: Table, spec: Spec) -> tuple[Spec, list[str]]:
    """Under `other_columns: infer`, the spec with every usable column listed, and warnings on the guesses."""
    if spec.other_columns != "infer":
        return spec, []
    inference = infer(table, spec)
    inferred = {column.name: VariableSpec(**column.settings) for column in inference.modelled}
    # Nothing is left to infer, so reading the imputed files with this spec cannot change it.
    update = {"variables": inference.base.variables | inferred, "other_columns": "keep"}
    return inference.base.model_copy(update=update), [*inference.warnings()]


def infer(table: Table, spec: Spec) -> Inference:
    spec = match_columns(spec, table.names)
    design = named_columns(Spec(cluster=spec.cluster, survey=spec.survey))
    measured = set(named_columns(spec.model_copy(update={"cluster": None, "survey": None, "ignore": ()})))
    columns = [_start(table, spec, name) for name in table.names if name not in spec.ignore or name in design]
    marks = read_blanks(columns, spec, passed_over=set(design))
    columns = [column for column in columns if column.declared or column.name not in design]
    for column in columns:
        if not column.declared:
            set_aside_if_unusable(column)
            if not column.aside and column.name not in measured:
                set_aside_if_design(column)
    usable = [column for column in columns if not column.aside and column.observed.any()]
    choose_types(usable)
    # A declared column that breaks its own type is for `type_survey` to refuse; here it is just no gate.
    usable = [column for column in usable if column.categorical or column.is_numeric]
    _mark_cluster_level(table, spec, usable)
    find_recodes(usable)
    find_skips(usable)
    return Inference(spec, columns, marks)


def _start(table: Table, spec: Spec, name: str) -> DraftColumn:
    cells, variable = view_cells(table.fields[name]), spec.variables.get(name)
    settings = variable.model_dump(exclude_defaults=True) if variable else {}
    return DraftColumn(cells, classify(cells, spec, variable), variable is not None, settings)


def _mark_cluster_level(table: Table, spec: Spec, columns: list[DraftColumn]) -> None:
    if spec.cluster is None:
        return
    try:
        clusters = read_ids(Located(table, view_cells(table.fields[spec.cluster])), spec, "cluster id")
    except DataFault as fault:
        raise spec.origin.error([SpecFault(("cluster",), printable(str(fault)))]) from None
    for column in columns:
        if "level" not in column.settings and is_cluster_level(column.values, clusters):
            column.settings["level"] = "cluster"
