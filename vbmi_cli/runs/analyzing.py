"""What `vbmi analyze` works on: a run folder or a list of files, the spec for them, and the request."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from vbmi_cli.analysis.completed import summarize_copies
from vbmi_cli.analysis.findings import Summary
from vbmi_cli.messages import InputError
from vbmi_cli.runs.folder import Run, open_run
from vbmi_cli.spec.analyses import Analysis, Family
from vbmi_cli.spec.language.formulas import parse_formula
from vbmi_cli.spec.loading import load_spec
from vbmi_cli.spec.problems import Origin, SpecFault
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Spec
from vbmi_cli.tables.reading import read_table


@dataclass(frozen=True)
class AnalysisRequest:
    """The flags that say what to estimate."""

    mean: tuple[str, ...] = ()
    by: str | None = None
    formula: str | None = None
    family: Family | None = None

    def analyses(self) -> list[Analysis] | None:
        """None when nothing is asked for, which means the spec's analyses."""
        analyses = []
        if self.mean or (self.by is not None and self.formula is None):
            analyses.append(Analysis(name="means", mean=tuple(dict.fromkeys(self.mean)), by=self.by))
        if self.formula is not None:
            try:
                parse_formula(self.formula)
            except InputError as error:
                raise InputError(f"--formula: {error}") from None
            analyses.append(Analysis(name="model", formula=self.formula, family=self.family, by=self.by))
        return analyses or None


class _FlagOrigin(Origin):
    """Blames a problem in an analysis on the flag that asked for it, not on a line of the spec."""

    def describe(self, problem: SpecFault) -> str:
        if problem.path[:1] == ("analyses",):
            return f"--{problem.path[2]}: {problem.text}"
        return super().describe(problem)


@dataclass(frozen=True)
class Imputations:
    files: list[Path]
    spec: Spec | None
    run: Run | None = None

    def summarize(self, request: AnalysisRequest) -> Summary:
        analyses = request.analyses()
        named = request.mean or request.formula
        spec = self.spec or Spec(other_columns="keep" if named else "infer")
        if analyses:
            spec = spec.read_from(_FlagOrigin(spec.origin.name, spec.origin.lines))
        readers = {str(file): partial(read_table, file, spec.input) for file in self.files}
        return summarize_copies(readers, spec, analyses, self.run.imputed_rows() if self.run else None)

    def refuse_as_output(self, path: Path) -> None:
        if self.run:
            self.run.refuse_as_output(path)
        elif path.resolve() in {file.resolve() for file in self.files}:
            raise InputError(f"{path} is one of the files to analyze. Give --out another name.")


def open_imputations(sources: Sequence[Path], config: Path | None) -> Imputations:
    given = load_spec(config) if config is not None else None
    if absent := [source for source in sources if not source.exists()]:
        raise InputError(f"There is no file or folder {absent[0]}. Check the path.")
    if len(sources) == 1 and sources[0].is_dir():
        run = open_run(sources[0])
        return Imputations(run.files, _over_run(given, run.spec) if given else run.spec, run)
    seen = set()
    for source in sources:
        if source.resolve() in seen:
            raise InputError(f"{source} is given twice. List each imputation once.")
        if (source / "manifest.json").exists():
            raise InputError(
                f"{source} is a run folder. Give one folder alone, or a list of completed files."
            )
        seen.add(source.resolve())
    return Imputations(list(sources), given)


def _over_run(given: Spec, own: Spec) -> Spec:
    """A spec laid over a run's own, which still says how the run's files are spelled and coded."""
    variables = dict(own.variables)
    spellings = {name.casefold(): name for name in own.variables}
    for name, variable in given.variables.items():
        name = name if name in variables else spellings.get(name.casefold(), name)
        if name in variables:
            levels = (
                (variable.levels or variables[name].levels) if variable.type in CATEGORICAL_TYPES else None
            )
            variable = variables[name].model_copy(update={"type": variable.type, "levels": levels})
        variables[name] = variable
    return given.model_copy(
        update={
            "variables": variables,
            "cluster": given.cluster or own.cluster,
            "survey": own.survey if given.survey is None else given.survey,
            "analyses": given.analyses or own.analyses,
            "missing": (*own.missing, *given.missing),
            "not_applicable": (*own.not_applicable, *given.not_applicable),
            "other_columns": "keep",
            "input": own.input,
        }
    )
