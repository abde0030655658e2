"""The report's sections on what the models found: clustering, further terms, and edit rules."""

import numpy as np
import pandas as pd

from vbmi_cli.report.attention import variable_link
from vbmi_cli.report.charts import bar
from vbmi_cli.report.distributions import FEWEST_ROWS
from vbmi_cli.report.facts import Facts
from vbmi_cli.report.markup import Content, Markup, note, number_cell, section, table, tag

KINDS = {"variance": "unequal variance", "random_slope": "random slope"}
SOURCES = {"spec": "the spec", "data": "the data"}


def clustering_section(facts: Facts) -> Markup:
    models = facts.models.dropna(subset="icc").sort_values("icc", ascending=False, kind="stable")
    if not facts.units or models.empty:
        reason = "No model had a cluster effect" if facts.units else "The run named no cluster"
        return section(
            "clustering", "Clustering", tag("p", f"{reason}, so there is no intraclass correlation.")
        )
    shares = {name: f"icc_{name}" for name in facts.units if f"icc_{name}" in models}
    largest = max(models["icc"].iloc[0], 0.1)
    rows = (
        tag(
            "tr",
            tag("td", variable_link(facts.variables[name])),
            (
                number_cell("" if np.isnan(row[key]) else f"{row[key]:.3f}")
                for key in (*shares.values(), "icc")
            ),
            tag("td", bar(row["icc"] / largest)),
            data_name=f"{name} {facts.variables[name].label}",
        )
        for name, row in models.iterrows()
    )
    units = ", and ".join(f"the {count:,} clusters of {name}" for name, count in facts.units.items())
    text = (
        "The intraclass correlation (ICC) is the share of a variable's unexplained variance that lies "
        f"between {units}, after its predictors; on the latent scale for a logistic model. "
        f"The median is {models['icc'].median():.3f}."
    )
    if shares:
        text += " Each level's own share is given beside it, for the levels above the variable's."
    headings = ("Variable", *shares, "ICC", "")
    return section("clustering", "Clustering", note(text), table(headings, rows, range(1, len(shares) + 2)))


def rules_section(facts: Facts) -> Markup:
    if facts.terms is None or facts.combinations is None:
        text = f"vbmi {facts.run.record.versions['vbmi']}, which made this run, looked for neither."
        return section("rules", "Terms and edit rules", tag("p", text))
    terms, rules = _terms(facts, facts.terms), _edit_rules(facts, facts.combinations)
    return section("rules", "Terms and edit rules", tag("h3", "Terms"), terms, tag("h3", "Edit rules"), rules)


def _terms(facts: Facts, terms: pd.DataFrame) -> Content:
    if terms.empty:
        searched = facts.run.spec.engine.searches_terms
        return tag("p", "The search found none." if searched else "The models held only the declared terms.")
    rows = (
        tag(
            "tr",
            tag("td", variable_link(facts.variables[name]) if name in facts.variables else name),
            tag("td", KINDS.get(kind, kind)),
            tag("td", shown := facts.rare.hidden(term)),
            number_cell(f"{z:.1f}"),
            data_name=f"{name} {shown}",
        )
        for name, kind, term, z in terms[["variable", "kind", "term", "z"]].itertuples(index=False)
    )
    text = (
        "What each variable's model took up beyond its main effects, because the data called for it. The "
        "larger z is in size, the stronger the evidence."
    )
    return note(text), table(("Variable", "Kind", "Term", "z"), rows, numeric=[3])


def _edit_rules(facts: Facts, rules: pd.DataFrame) -> Content:
    if rules.empty:
        learnt = "the data showed none" if facts.run.spec.engine.learns_combinations else "none was sought"
        return tag("p", f"The spec required none, and {learnt}.")
    columns = ["rule", "source", "rows_observed", "broken_by_imputed"]
    rows = (
        tag(
            "tr",
            tag("td", shown := facts.rare.hidden(rule)),
            tag("td", SOURCES.get(source, source)),
            (
                number_cell(f"<{FEWEST_ROWS}" if 0 < count < FEWEST_ROWS else f"{count:,.0f}")
                for count in counts
            ),
            data_name=shown,
        )
        for rule, source, *counts in rules[columns].itertuples(index=False)
    )
    text = (
        "Conditions that imputed cells were drawn to keep. One is broken only where no value could satisfy "
        "the rest of the row."
    )
    return note(text), table(
        ("Rule", "From", "Observed rows", "Broken by imputed cells"), rows, numeric=[2, 3]
    )
