"""From the options of `vbmi simulate` to a study and its folder, with every check on the way."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vbmi_cli.messages import InputError
from vbmi_cli.runs.access import Access
from vbmi_cli.runs.job import define_job
from vbmi_cli.runs.preparation import read_survey
from vbmi_cli.simulation.own_data.own_study import OwnDataStudy
from vbmi_cli.simulation.paper.design import MAX_REPLICATES
from vbmi_cli.simulation.paper.design_loading import load_design, paper_design_path
from vbmi_cli.simulation.paper.synthetic import synthetic_study
from vbmi_cli.simulation.study import PRESETS, Study
from vbmi_cli.simulation.study_folder import StudyFolder

OWN_DATA_REPLICATES = 100
MAX_IMPUTATIONS = 1_000


@dataclass(frozen=True)
class StudyRequest:
    source: str | None
    config: str | None
    study: str | None
    replicates: int | None
    m: int
    rows: int | None
    missing_rate: float | None
    preset: str | None
    out: Path | None
    seed: int | None
    overwrite: bool

    def __post_init__(self) -> None:
        if self.study and (self.source or self.config):
            raise InputError("--study is a whole design: give it without INPUT and --config.")
        if not (self.study or self.config):
            raise InputError(
                "INPUT needs its spec: add --config SPEC. `vbmi init INPUT` drafts one."
                if self.source
                else "Say what to simulate: --study continuous, --config DESIGN, or INPUT --config SPEC."
            )
        own = {"--rows": self.rows, "--missing-rate": self.missing_rate, "--preset": self.preset}
        if not self.source and (flags := [flag for flag, value in own.items() if value is not None]):
            raise InputError(
                f"{flags[0]} goes with INPUT. In a design, set cluster_size, missing or methods."
            )
        if self.replicates is not None and not 1 <= self.replicates <= MAX_REPLICATES:
            raise InputError(f"--replicates {self.replicates} is out of range. Give 1 to {MAX_REPLICATES:,}.")
        if not 2 <= self.m <= MAX_IMPUTATIONS:
            raise InputError(
                f"-m {self.m} is out of range. Pooling needs 2 to {MAX_IMPUTATIONS:,} imputations."
            )
        if self.missing_rate is not None and not 0 < self.missing_rate < 1:
            raise InputError(
                f"--missing-rate {self.missing_rate:g} is not between 0 and 1. Give 0.2 for 20%."
            )

    def prepare(self) -> tuple[Study, StudyFolder]:
        """Writes nothing."""
        return self._own_data(self.source) if self.source else self._design()

    def _design(self) -> tuple[Study, StudyFolder]:
        design = load_design(self.config or paper_design_path(str(self.study)), self.m)
        if self.seed is not None:
            design = design.model_copy(update={"seed": self.seed})
        settings = {
            "design": design.model_dump(mode="json", exclude={"seed", "replicates"}),
            "seed": design.seed,
        }
        folder = self._folder(design.name, settings, design.replicates, Access())
        return synthetic_study(design, self.m), folder

    def _own_data(self, source: str) -> tuple[Study, StudyFolder]:
        job = define_job(source, str(self.config), self.seed, None, None)
        settings = {
            "input": job.source.sha256,
            "spec": job.given_spec,
            "seed": job.spec.seed,
            "--rows": self.rows,
            "--missing-rate": self.missing_rate,
            "--preset": self.preset,
        }
        folder = self._folder(job.source.stem, settings, OWN_DATA_REPLICATES, job.source.access)
        methods = (self.preset,) if self.preset else PRESETS
        _, survey = read_survey(job)
        study = OwnDataStudy(job.source.stem, survey, methods, self.m, self.rows, self.missing_rate)
        return study, folder

    def _folder(self, name: str, settings: dict[str, Any], replicates: int, access: Access) -> StudyFolder:
        path = self.out or Path(f"{name}_simulation")
        folder = StudyFolder(
            path, settings | {"-m": self.m}, self.replicates or replicates, self.overwrite, access
        )
        folder.check([Path(given) for given in (self.source, self.config) if given])
        return folder
