"""Every threshold of the engine and the planner, with its reason.

None is a user setting. `benchmarks/trial.py` runs a script with some of them changed, and a threshold that
nothing can reach switches its mechanism off. Sizes that decide only speed or storage stay beside their code,
and the priors are in `model/posterior.py`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fitting:
    """Fitting one model. Predictors and a numeric response are standardised, so these hold in any units."""

    tolerance: float = 0.1  # A fit stops when nothing moves by this many posterior standard deviations.
    max_rounds: int = 200  # Of the default fit. One that needs more is reported as not converged.
    max_mean_field_rounds: int = 1000  # The same for the published fit, whose rounds gain less each.
    max_log_variance_ratio: float = 2.5  # So that no few rows can rule a weighted fit, and no draw runs away.
    variance_steps: int = 8  # Fisher scoring for the variance model settles in three or four.
    max_step: float = 1.0  # The root mean square change of the linear predictor in one Newton step.
    # The change of any one coefficient in one step. Separation would take it to infinity.
    max_jump: float = 2.5
    # The linear predictor may move this far before the cached Hessian is too stale to use.
    max_drift: float = 0.2
    max_halvings: int = 6  # Of a step that overshoots.
    # In log-likelihood: what the prior, or a change in the posterior spread, may account for.
    overshoot_slack: float = 5.0
    # Of the linear predictor. Beyond it a two-point rule no longer stands for a normal.
    max_spread: float = 2.0
    rough_hessian_rows: int = 3000  # Far from the optimum, a Hessian from this many rows will do.
    # Below 1, a lengthened step leaves Psi positive definite. It is halved when a round gains nothing.
    max_psi_step: float = 0.7
    min_noise: float = 1e-6  # Of the response's variance. An exact fit would leave no precision to factor.
    min_noise_df: float = 3.0  # With fewer, a draw of sigma^2 has no finite mean.
    # With less information than this, a few odd units can make a lengthened step overshoot.
    psi_damping: float = 20.0
    # A slice sampler started at the mode has 96% of a normal posterior's variance after three.
    slice_scans: int = 3
    # With fewer, beta and Psi depend on each other so much that they are drawn twice in turn.
    few_clusters: int = 40


@dataclass(frozen=True)
class Selection:
    """The warm-up's choice among the candidate terms."""

    screenings: int = 4  # Rounds of screening, for a model that starts from nothing.
    # If a larger share of a model's rows hold imputed terms, caching the rest saves nothing.
    max_changing_rows: float = 0.5
    odds_misfit_z: float = 3.0  # The evidence against proportional odds that earns the multinomial model.
    # That z times the share of gaps, which is about the bias in standard errors.
    odds_misfit_bias: float = 0.6
    # A candidate with a lower inclusion probability is hardly ever drawn, and is dropped.
    idle_inclusion: float = 0.01
    evident_z: float = 2.5  # Earns a candidate a place beyond the working set's usual size.
    forced_z: float = 1.0  # A term with a larger z is likelier to be real than noise, and may be forced.
    # That z times the share of gaps: about the bias, in standard errors, of dropping it.
    forced_bias: float = 0.2
    max_growth: int = 4  # The working set's limit, as a multiple of its usual size. A fit costs its square.
    # Cluster means matter less often than row terms, so they get fewer places.
    means_per_row_term: float = 0.25
    scale_rows: int = 1500  # Enough to tell a number's scales apart.
    scale_gain: float = 0.02  # The share of its loss that another scale must save. Less is noise.
    # The slab's rate is at least this many sampling variances. A narrower slab cannot be told from the spike,
    # and a small file then selects nothing.
    slab_information: float = 3.0


@dataclass(frozen=True)
class Balance:
    """The balancing score."""

    fewest_features: int = 64  # That a score combines, where the file has so many.
    most_features: int = 256  # Solving for the score costs their cube.
    # The bias that a score removes grows with the share of gaps, and so do its features.
    features_per_share: int = 5000
    rows_per_feature: int = 32  # Enough to estimate the features' covariance.
    max_shift: float = 5.0  # In standard deviations. The observed rows say nothing of a feature that far out.
    ridge: float = 0.01  # A feature with less variance is shrunk, or its few rows would be the whole score.
    # A score is made before any fill, so a column with a larger share of gaps stays out.
    max_gaps: float = 0.1
    max_excess_gaps: float = 0.05  # So does one with this much more in the rows to be filled.
    # The share by which features that differ by chance alone may raise the variance of a mean.
    max_noise: float = 0.045
    evident_ratio: float = 2.0  # A squared difference this many times its chance value is at least half real.


@dataclass(frozen=True)
class Search:
    """The search for products, curves, steps, unequal variances and random slopes."""

    passes: int = 3  # A model that has gained terms is searched again, since they can hide others.
    max_terms: int = 12  # That the search may add to one model. The design keeps room for them.
    # In standard deviations. Storing a found term so adds a variance of only 0.0003.
    coarsest_rounding: float = 1 / 16
    # In standard deviations. An undeclared product's factors are held within it, so that none runs away.
    factor_limit: float = 4.0
    false_finds: float = 0.03  # The chance that one kind of search finds something in pure noise.
    # Leaving out a term biases an estimate by about its z times the share of gaps, in standard errors.
    material_bias: float = 0.2
    # The same, for a term that a found one gives reason to expect, and that so needs no strong evidence.
    related_bias: float = 0.5
    detectable_z: float = 5.0  # A z that the search seldom misses. It sets how many rows are searched.
    # That a term can plausibly have with the residuals. If that is not material, no search is made.
    strongest_correlation: float = 0.3
    min_searched_rows: int = 3000  # Fewer would save no time worth having.
    max_searched_rows: int = 50_000  # More would find only terms too weak to matter.
    # With a smaller share a term matters only if it is strong, and then its factors have main effects.
    few_gaps: float = 0.05
    fewest_rows: int = 40  # Score tests are not normal in fewer.
    max_outputs: int = 3  # Of a multinomial model, only the commonest classes have the rows to show a term.
    # Multiplications in the screen of products, which bounds its time on a wide file.
    product_budget: float = 4e7
    # The strongest factors, each of which is tried with every other whatever the budget.
    fewest_anchors: int = 6
    product_shortlist: int = 20  # Products that get an exact score after the rough one.
    # Numbers whose steps and hinges are tried: so many by strength, and so many by curvature.
    scanned_numbers: int = 4
    max_knots: int = 100  # A number with more distinct values is cut at its quantiles instead.
    quantile_knots: int = 32  # And then at so many.
    # A number's steps and hinges are so alike as to count for about this many tests.
    tests_per_number: int = 32
    # Of the threshold. A rough z falls short by what the model's terms share with the candidate.
    rough_share: float = 0.6
    rows_beside_knot: int = 20  # On each side of a step or hinge, so that a few outliers make none.
    max_related: int = 4  # Terms that may be added on the lesser evidence.
    related_partners: int = 4  # The strongest factors, which a found moderator is tried with.
    max_variance_terms: int = 4  # Variances are estimated poorly, so their model stays small.
    variance_shortlist: int = 12  # Features that get an exact test after the rough one.
    slope_candidates: int = 24  # The strongest factors. A weak one's slope can hardly vary much.
    max_effects: int = 8  # Of one cluster, over all its linear predictors. A fit costs their cube.
    max_slopes: int = 3  # Few files can estimate a larger Psi.
    units_per_variance: int = 3  # For each entry of Psi.
    # Imputing without the slope must hide this share of the variance of its estimate.
    slope_variance_share: float = 0.04


@dataclass(frozen=True)
class Sampling:
    """A chain's draws."""

    first_fill_donors: int = 3  # For a row's first fill. Each supplies what the one before lacks.
    proposals: int = 12  # Candidates for a number that must agree with an outcome's model.
    # Visits, times the share of its rows that hold a model's own draws. It forgets its first fill so slowly.
    burn_in_per_share: int = 40
    max_burn_in: int = 20  # Visits. It bounds the warm-up's time.
    # In standard errors of a later estimate. A chain does not refit a model that would move it by less.
    steady_bias: float = 0.1
    repair_rounds: int = 6  # Mending one cell can break another's rule, so repair goes round.
    candidates: int = 16  # Draws that stand for a number's distribution.
    # The log odds against a value that is one standard deviation further from the first draw.
    nearness: float = 20.0
    total_passes: int = 16  # Sets of parts that are drawn for an observed total, at first.
    max_total_passes: int = 128  # And at most, while sets keep hitting it exactly.
    # The share of the rows that so many passes must settle to earn as many again.
    total_progress: float = 0.2
    fewest_donors: int = 5  # In a gap's pool, as in mice.
    variance_matches: int = 8  # Donors among which the one with the most like variance is taken.
    enough_donors: int = 4000  # Or one for each gap. Ranking more takes time and changes nothing.
    # In standard errors of a fitted mean: donors that the data cannot tell from the gap.
    donor_window: float = 2.0
    battery_redraws: int = 2  # A sweep moves the common level of a skipped battery only a little.
    # In residual standard deviations. An observed value this near a draw takes its place, and adds under 3%
    # to the variance.
    placement_error: float = 0.3
    # If fewer cells hold a value that occurs once, unseen values are as rare (Good and Turing).
    unseen_share: float = 0.01
    limit_rows: int = 5  # So many cells at a column's lowest or highest value make that a limit,
    limit_share: float = 0.005  # if they are this share of it too.
    # Of the observed range. No line is trusted further beyond it: on a log scale its error multiplies.
    max_extrapolation: float = 0.5
    cluster_variance_z: float = 3.0  # The evidence that earns clusters their own residual variances.
    # At most. The luck of a few donors' residuals would otherwise be copied into many gaps.
    gaps_per_donor: float = 3.0


@dataclass(frozen=True)
class TermChoice:
    """Which terms a model is offered, and which it must hold."""

    max_forced: int = 1500  # A fit costs their cube.
    units_per_declared: int = 2  # An analysis's own cluster terms may take up to half the units.
    units_per_forced: int = 4  # For cluster terms, so that most units are left to estimate the variances.
    rows_per_forced: int = 15  # For row terms, so that forcing noise costs little precision.
    max_undeclared: int = 24  # Forced terms of one kind that the spec did not name. Each slows every visit.
    # Only a feature that clearly differs between units can be related to a trait of theirs.
    clustered_z: float = 3.0
    max_group_levels: int = 100  # An unmodelled `by` column with more is an id, and no predictor.
    # On each side of an ordinal step or a point mass, for its effect to be estimable.
    rows_beside_step: int = 30
    skewness: float = 1.0  # Beyond it a number is offered by its normal score too.
    mass_share: float = 0.05  # A share of rows at one end that a normal model cannot give.
    mass_rows: int = 5  # And their number, so that a small file has no mass by chance.
    large_mass: float = 0.15  # From this share the mass gets an indicator, and a model of its own.
    submodel_rows: int = 30  # A model of some of the rows needs this many to be better than the whole one.
    submodel_gaps: int = 5  # And this many gaps to be worth its time.
    beyond_gaps: int = 20  # Beyond all the answered rows in some number. Chance puts fewer out there.
    nearest_rows: int = 1000  # That their model is fitted to. With fewer its slopes would be too uncertain.
    max_gate_submodels: int = 3  # For one variable: those of the most answered follow-ups.
    # Of the observed values, which a gap's interval must hold for matching to serve.
    censored_donor_share: float = 0.5
    max_waves: int = 24  # With more, time is a line and has no steps.
    # Standardising a rare, uneven spacing would give its few rows a wild prior.
    lag_modifier_scale: float = 4.0
    # The share of the rows that must skip a battery for its slow mixing to matter.
    battery_gaps: float = 0.01
    outlier_share: float = 0.005  # Of a column. More values than that are no slips, however far out they lie.
    outlier_values: int = 20  # A column with fewer distinct values has no range to judge a slip by.
    log_ratio: float = 1.3  # Over a smaller ratio of highest to lowest, a logarithm is as straight as a line.
    narrow_share: float = 0.05  # Of gaps. With fewer, the weak terms that selection drops bias nothing.
    narrow_terms: int = 40  # Main effects that a model holds without selection. Each slows every visit.
    rows_per_main_effect: int = 10  # With so many, holding an idle one costs little precision.


@dataclass(frozen=True)
class Structure:
    """Ties between columns, found before any fit."""

    # A squared correlation. A pair of draws forgets its start at this rate in a sweep.
    near_function: float = 0.5
    max_bins: int = 32  # Of a number in a two-way table.
    rows_per_bin: int = 40  # So that a table's cells are not mostly noise.
    margin_shrinkage: int = 3  # Rows added to each margin, so that a level seen once or twice proves nothing.
    # Of the answers expected behind a closed gate, which slips of the pen may leave there.
    closed_gate_leak: float = 0.01
    closed_gate_evidence: float = 15.0  # Minus the log of the chance that a level has so few answers by luck.
    battery_correlation: float = 0.3  # From which two items are alike.
    battery_shared_gaps: float = 0.2  # The share of an item's gaps that a fellow item must share.
    # A partial correlation that earns a closer look. Filling gaps with the mean weakens it.
    suspect_partial: float = 0.25
    partial_controls: int = 8  # The closest columns, which that look holds constant.
    partial_rows: int = 100  # Complete rows that it needs.
    partial_shared_gaps: float = 0.005  # Of the rows. Fewer cells that mix slowly move no estimate.
    # A variable that a pattern's rows lack this often is left out of its models.
    pattern_missing_share: float = 0.9
    plain_scale_preference: float = 2.0  # In log-likelihood, for a line or a logarithm over other powers.
    marker_share: float = 0.67  # Of a variable's gaps, which a level that only records them holds at least.
    # How much commoner it is there than among the answers. Real causes of nonresponse are weaker.
    marker_ratio: float = 10.0
    # Of the gaps, for a skip that no rule explains. It is common anyway, so it must hold all.
    marker_skip_share: float = 0.98
    marker_gaps: int = 25  # Fewer can share a level by chance.
    marker_answers: int = 5  # Rows at the level that must have an answer, for anything to be learned from it.
    marker_z: float = 4.0  # For another column to tell the level's rows from the rest.
    # Of one variable's gaps, which are drawn in sequence. Each needs its own fits.
    sequenced_patterns: int = 12
    # That a category's patterns after the first must have. Going round cannot make one absurd.
    pattern_rows: int = 20
    # Gaps beside a column that is never answered with theirs, which are worth a warning.
    apart_rows: int = 30
    # A fit's cost grows with the file, so in a larger one a pattern needs more rows to earn it.
    cells_per_pattern_row: float = 5e5


@dataclass(frozen=True)
class Outcomes:
    """Finding the outcomes whose own models must take part in a variable's draws."""

    many_gaps: float = 0.1  # Of the rows. With fewer, a regression the wrong way round does little harm.
    neighbours: int = 8  # The most closely tied columns, which are tried as outcomes and serve as controls.
    min_rows: int = 200  # With fewer complete pairs the two directions cannot be told apart.
    evident_z: float = 4.0  # A z that the outcome's own search will seldom miss.
    partial_correlation: float = 0.1  # Either direction can hold a weaker term, to first order.
    decisive_deviance: float = 6.0  # Between the two directions: a likelihood ratio of 20.
    material: float = 0.6  # A z times the share of gaps. The bias in standard errors is about a third of it.
    # A scale with no more is judged by an ordinal model, or its floor would pass for a curve.
    few_values: int = 7
    # Of a derived column's variance, which its regression on its sources must leave.
    nonlinear_share: float = 0.01
    derived_gaps: float = 0.1  # Of the rows, as for `many_gaps`.
    derived_correlation: float = 0.2  # With that remainder, which makes another variable its outcome.
    derived_z: float = 5.0  # And its z, high since every variable is tried.
    # A number with this share on one value has no normal density, so it is modelled in classes.
    heaped_share: float = 0.15
    classes: int = 6  # At most.
    least_left: float = 0.25  # Of a variable's residual variance, which its outcome must leave unexplained.


@dataclass(frozen=True)
class Edits:
    """Edit rules. Where they conflict, those of less weight give way."""

    # An answered follow-up opens its gate. It outweighs all, since an observed cell shows it.
    answered_weight: float = 1000.0
    declared_weight: float = 300.0  # A rule of the spec.
    # A follow-up that does not apply closes its gate. Publishers set such marks loosely.
    unasked_weight: float = 100.0
    limit_weight: float = 50.0  # A number's natural limits, which more cells vouch for than a learned rule.
    learned_against_observed: float = 30.0  # A learned exclusion, against an observed cell.
    learned_weight: float = 10.0  # Other learned rules.
    learned_against_imputed: float = 1.0  # A learned exclusion, against a cell that can be drawn again.
    learned_evidence: float = 7.0  # Chance alone gives any learned rule at all in one file of e^7.
    ordering_values: int = 8  # A column with fewer is a scale, whose empty cells are learned instead.
    ordering_rows: int = 100  # That must have both numbers.
    # An ordering that unrelated columns would break more seldom comes of their units.
    ordering_by_chance: float = 0.05
    # In standard deviations of a source. A narrower interval is solved for, and not drawn from.
    wide_interval: float = 0.05
    # In standard deviations of a derived column. Smaller errors are the file's rounding.
    rounding_error: float = 0.01
    # Of the rows behind an open gate. If more are marked as skips, the marks are no evidence.
    stray_skips: float = 0.02
    like_rows: int = 30  # Whose marks say how often a closed gate leaves a blank.
    nonresponse_rows: int = 30  # Of each kind, to model who leaves an open follow-up blank.
    monotone_changes: int = 20  # Within units, all one way. Chance would give that once in a million times.


@dataclass(frozen=True)
class Check:
    """The check on hidden answers. Sizes are in standard deviations of the variable's ranks."""

    pool_rows: int = 3000  # In which cells are hidden, so that the cost is fixed.
    pattern_rows: int = 600  # Of those, which take another row's pattern of gaps.
    wanted_cells: int = 50  # For each variable. They show an error of half a standard deviation.
    fewest_cells: int = 20  # Fewer can never reach the threshold.
    # Of the rows. With more censored gaps, the answers are no sample of the variable.
    max_constrained: float = 0.02
    sweeps: tuple[int, ...] = (3, 1)  # Before each of the imputations that are compared.
    z: float = 4.0  # A sound model passes in all but one of some thousands of checks.
    # The size times the share of gaps, which is the bias that it leaves in the whole column.
    material: float = 0.01
    # A plainer model is taken if it passes, or if its error is at most this share of the first.
    gain: float = 0.7
    # A run is refused only beyond all three of these, since hiding answers is itself a little unfair:
    grave_z: float = 6.0
    grave_size: float = 0.6  # the answered rows can be selected by the very columns that are hidden.
    grave_bias: float = 0.1  # The size times the share of gaps.


@dataclass(frozen=True)
class Warnings:
    """When a run warns."""

    mixing_false_alarms: float = 0.0002  # The chance that a run whose chains all mix is warned of one.
    r_hat: float = 1.5  # From four sweeps it is noisy, so the usual 1.1 would mostly be false alarms.
    # Of the imputed values, which would have to move for them to look like the observed.
    far_share: float = 0.35
    far_cells: int = 30  # Fewer can be that far by chance.
    extrapolated_share: float = 0.1  # Of the gaps, outside a predictor's fitted range.
    extrapolated_gaps: int = 10  # Fewer lie outside it by chance.
    shift_shortfall: float = 0.02  # The share of a delta that bounds may hold back without a word.


@dataclass(frozen=True)
class Tuning:
    fit: Fitting = Fitting()
    selection: Selection = Selection()
    balance: Balance = Balance()
    search: Search = Search()
    sampler: Sampling = Sampling()
    terms: TermChoice = TermChoice()
    structure: Structure = Structure()
    outcomes: Outcomes = Outcomes()
    edits: Edits = Edits()
    check: Check = Check()
    warnings: Warnings = Warnings()


TUNING = Tuning()
