"""What decides a run's results, and how one job differs from the one that a folder holds."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vbmi_cli.messages import InputError, listed
from vbmi_cli.parallel.versions import engine_fingerprint
from vbmi_cli.runs.manifest import Manifest
from vbmi_cli.runs.source import Source, open_source
from vbmi_cli.spec.loading import load_spec
from vbmi_cli.spec.schema import Spec
from vbmi_cli.version import __version__

MAX_CHANGES_NAMED = 5


@dataclass(frozen=True)
class Job:
    source: Source
    spec: Spec  # with --seed and --preset applied
    format: str | None

    @cached_property
    def given_spec(self) -> dict[str, Any]:
        """The spec's meaning: comments, layout and keys set to their defaults make no difference."""
        return self.spec.model_dump(mode="json", exclude_defaults=True, exclude={"seed"})

    @cached_property
    def fingerprint(self) -> str:
        """Tasks may share a folder at one time only if this is the same for all."""
        code = [__version__, engine_fingerprint()]
        identity = [self.source.sha256, self.given_spec, self.spec.seed, self.format, code]
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]

    def changes_from(self, old: Manifest) -> list[str]:
        changes = []
        if self.source.sha256 != old.input.sha256:
            changes.append(
                f"the data changed (SHA-256 {old.input.sha256[:8]} before, {self.source.sha256[:8]} now)"
            )
        if keys := list(_changed_keys(old.given_spec, self.given_spec)):
            changes.append(f"the spec changed ({listed(keys, MAX_CHANGES_NAMED)})")
        if self.spec.seed != old.seed:
            changes.append(f"the seed changed ({old.seed} before, {self.spec.seed} now)")
        if (wanted := self.format or old.input.default_format) != old.format:
            changes.append(f"the format changed ({old.format} before, {wanted} now)")
        return changes


def define_job(location: str, config: str, seed: int | None, preset: str | None, format: str | None) -> Job:
    if location == config == "-":
        raise InputError("The data and the spec cannot both come from standard input. Give one as a file.")
    spec = load_spec(config)
    if seed is not None:
        spec = spec.model_copy(update={"seed": seed})
    if preset is not None:
        spec = load_spec(spec.with_preset(preset))  # a preset may not suit a variable
    return Job(open_source(location), spec, format)


def _changed_keys(old: dict[str, Any], new: dict[str, Any], within: str = "") -> Iterator[str]:
    for key in old | new:
        before, after = old.get(key), new.get(key)
        if json.dumps(before) == json.dumps(after):  # as text, since 1 == 1.0 == True
            continue
        if key == "engine" and not within:
            before, after = before or {}, after or {}
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _changed_keys(before, after, f"{within}{key}.")
        else:
            yield within + key
    if within == "variables." and old.keys() == new.keys() and list(old) != list(new):
        yield "the order of the variables"
