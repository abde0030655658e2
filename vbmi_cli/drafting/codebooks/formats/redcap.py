"""REDCap's data dictionary, as its web page or its API writes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from vbmi_cli.drafting.codebooks.entries import Codebook, Entry, heading_key, number_or_none, plain_label

EVENT, INSTRUMENT = "redcap_event_name", "redcap_repeat_instrument"

_HEADINGS = {  # how each starts
    "name": ("variablefieldname", "fieldname"),
    "form": ("formname",),
    "type": ("fieldtype",),
    "label": ("fieldlabel",),
    "choices": ("choicescalculations", "selectchoices"),
    "validation": ("textvalidationtype",),
    "lowest": ("textvalidationmin",),
    "highest": ("textvalidationmax",),
    "logic": ("branchinglogic",),
    "matrix": ("matrixgroupname",),
    "is_ranked": ("matrixranking",),
    "annotation": ("fieldannotation",),
}
_FIXED_CHOICES = {"yesno": {"0": "No", "1": "Yes"}, "truefalse": {"0": "False", "1": "True"}}
# A project may switch these on for all its fields. The dictionary does not list them.
MISSING_DATA_CODES = {
    "NI": "No information",
    "INV": "Invalid",
    "UNK": "Unknown",
    "ASKU": "Asked but unknown",
    "NAV": "Temporarily unavailable",
    "NAVU": "Not available",
    "MSK": "Masked",
    "NASK": "Not asked",
}
_ADDED_TO_EXPORTS = [
    Entry(EVENT, "open", "Event Name"),
    Entry(INSTRUMENT, "open", "Repeat Instrument"),
    Entry("redcap_repeat_instance", "unused", "Repeat Instance", remark="the number of a repeat"),
    Entry("redcap_data_access_group", "open", "Data Access Group"),
    Entry("redcap_survey_identifier", "unused", "Survey Identifier", remark="an id"),
]


def is_dictionary(headings: Sequence[str]) -> bool:
    return {"name", "form", "type"} <= _places(headings).keys()


def read_dictionary(rows: Sequence[Sequence[str]]) -> Codebook:
    places, entries = _places(rows[0]), []
    for row in rows[1:]:
        # R writes an empty cell as NA.
        cells = {key: row[at].strip() for key, at in places.items() if at < len(row) and row[at] != "NA"}
        if cells.get("name") and cells.get("type") != "descriptive":
            entries.append(_entry(dict.fromkeys(_HEADINGS, "") | cells))
    forms = dict.fromkeys(entry.form for entry in entries)
    if entries and entries[0].kind == "text":  # the record's id, which is in every row whatever its form
        entries[0] = replace(entries[0], form="")
    for form in forms:
        entries.append(Entry(f"{form}_complete", "unused", form=form, remark="the form's status"))
        entries.append(Entry(f"{form}_timestamp", "unused", remark="a date or time"))
    return Codebook([*entries, *_ADDED_TO_EXPORTS], "redcap")


def _places(headings: Sequence[str]) -> dict[str, int]:
    return {
        key: place
        for place, heading in enumerate(headings)
        for key, starts in _HEADINGS.items()
        if heading_key(heading).removeprefix("x").startswith(starts)
    }


def _entry(cells: Mapping[str, str]) -> Entry:
    conditions = (cells["logic"],) if cells["logic"] else ()
    label = plain_label(cells["label"])
    ranking = cells["matrix"] if cells["is_ranked"].lower() == "y" else ""
    return Entry(
        cells["name"],
        label=label,
        conditions=conditions,
        form=cells["form"],
        ranking=ranking,
        **_typed(cells),
    )


def _typed(cells: Mapping[str, str]) -> dict[str, Any]:
    kind, validation = cells["type"].lower(), cells["validation"].lower()
    lowest, highest = number_or_none(cells["lowest"]), number_or_none(cells["highest"])
    if kind in _FIXED_CHOICES:
        return {"kind": "choice", "choices": _FIXED_CHOICES[kind]}
    if kind in ("radio", "dropdown", "checkbox"):
        return {"kind": "multiple" if kind == "checkbox" else "choice", "choices": _choices(cells["choices"])}
    if kind == "calc":
        return {"kind": "open", "calculation": cells["choices"]}
    if computed := re.search(r"@CALCTEXT\s*(\([^@]*\))", cells["annotation"]):
        return {"kind": "open", "calculation": computed[1]}
    if kind == "slider":
        return {"kind": "number", "limits": (lowest or 0, 100 if highest is None else highest)}
    if kind == "text" and validation.startswith(("int", "number", "float")):
        return {"kind": "integer" if validation.startswith("int") else "number", "limits": (lowest, highest)}
    if kind == "text" and not validation:
        return {"kind": "text"}
    if kind in ("text", "notes", "file"):
        return {"kind": "unused", "remark": f"a field of type {validation or kind}"}
    return {"kind": "open"}


def _choices(text: str) -> dict[str, str]:
    """From "1, Low | 2, High, or very high"."""
    pairs = (choice.partition(",") for choice in re.split(r"\||\\n|\n", text))
    return {code.strip(): plain_label(label) for code, _, label in pairs if code.strip()}
