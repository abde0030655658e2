"""Whether answers are the steps of a scale, judged by their wording."""

import re
from collections.abc import Sequence
from itertools import pairwise

from vbmi_cli.drafting.columns.vocabulary import THE_REST
from vbmi_cli.survey.label_meanings import (
    TO_THE_INTERVIEWER,
    answer_words,
    plain_words,
)


def _ranks(steps: str) -> dict[str, int]:
    """From steps between commas, lowest first, with the synonyms of a step between bars."""
    return {word.strip(): rank for rank, step in enumerate(steps.split(",")) for word in step.split("|")}


_SCALES = [
    _ranks(steps)
    for steps in (
        "terrible, very poor|very bad, poor|bad, not so good|not good|not very good, "
        "fair|only fair|average|ok, fairly good, good, very good, excellent",
        "never|none of the time, almost never|very rarely, rarely|seldom|hardly ever|a little of the time,"
        " occasionally|once in a while, sometimes|some of the time, about half the time, fairly often,"
        " often|frequently,"
        " usually|very often|most of the time, almost always|nearly always, always|all of the time",
        "never, yearly, monthly, weekly, daily",
        "none, very low, low, medium|mid|middle|moderate, high, very high",
        "none, mild, moderate, severe, very severe",
        "not at all|none|nothing|none at all|nothing at all, very little|not much|not too much, "
        "a little|slightly|only a little, somewhat|moderately|some, quite a bit|a fair amount|very,"
        " a lot|very much, extremely|a great deal",
        "not at all, several days, more than half the days, nearly every day",
        "much worse, worse|somewhat worse, same|the same|about the same, better|somewhat better, much better",
        "small, medium, large",
        "none, primary, secondary, tertiary",
        "no|n|false, yes|y|true",
    )
]
_DEGREES = _ranks(
    "not at all, not, not very|not too|not so|not that|hardly, a little|slightly|a bit,"
    " somewhat|tend to|rather|moderately|probably, fairly|quite|mostly, , very|a lot|strongly|definitely,"
    " extremely|completely|totally"
)
_DEGREE = re.compile(rf"\b({'|'.join(sorted(filter(None, _DEGREES), key=len, reverse=True))})\b")
_NEUTRAL = re.compile(r"neither\b|neutral|undecided|no opinion")
# A middle answer that is listed last, or one that is off the scale.
_UNDIRECTED = re.compile(
    r"\b(?:neither|same|equal\w*|both|no (?:more|difference|opinion|effect)|not sure|ni|igual)\b"
    r"|\bas (?:often|much|many) as\b|\b(?:hasnt |no |not |un)change"
    r"|\bnot (?:\w+ ){1,2}difference|\bnot familiar"
    r"|\b(?:never|havent|not) (?:heard|thought|gone|try|tried)|\bdont know\b"
)
_NEGATIVE = re.compile(r"un|dis|in|oppose|difficult|bad|negative")
# Words of degree, quantity and frequency, which the names of unordered things seldom have.
_GRADED = re.compile(
    rf"{_DEGREE.pattern}|\b(?:neither|never|rarely|seldom|sometimes|often|always|none|some|few|many|much|lot"
    r"|little|more|less|most|all|once|every\w*|daily|same|better|worse|great deal|high\w*|low\w*"
    r"|above|below|agree|disagree|minor|mild|moderate|severe\w*|serious\w*"
    r"|muy|mucho|algo|poco|nada|bastante|nunca|siempre|veces|vez|mejor|peor|igual|ni|muito|pouco|sempre"
    r"|beaucoup|quelques?|parfois|moins|plus"
    r"|tres|assez|peu|plutot|tout|jamais|souvent|toujours|sehr|eher|gar|ziemlich|nie|oft|immer|voll)\b"
)
_AMOUNT = r"(\d{1,3}(?:[,. ]\d{3})+(?!\d)|\d+(?:\.\d+)?)(k\b| mill\w*|)"
_MULTIPLES = {"": 1, "k": 1000, "m": 1_000_000}
_RANGE_START = re.compile(r"\d[\d., ]*k? ?(?:[-\u2013]|to(?: under| less than)?) ?(?=[$£€]?\d)")
_UNIT = re.compile(r"\b(second|minute|hour|day|week|month|year|million)s?\b")
_BRACKET = re.compile(
    r"(?P<below><|under |less than |fewer than |up to )?(?P<above>>|over |more than )?[=\s$£€]*"
    rf"(?:{_AMOUNT})(?P<rest>.*)"
)
_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}
_TIMES = {"every": 1, "once": 1, "once or twice": 1.5, "twice": 2, "a few times": 3, "several times": 3.5}
_FREQUENCY = re.compile(
    r"(?:(?P<less>less (?:often )?than |almost |nearly )|(?P<more>more than )|at least |about )?"
    rf"(?:(?P<times>{'|'.join(_TIMES)})|(?P<number>\d+)[ \w]* times)(?: a| per)? (?P<unit>{'|'.join(_DAYS)})"
    r"(?: or (?:less|more)(?: often)?)?"
)


def scale_order(answers: Sequence[str]) -> list[int] | None:
    """The positions of the answers from lowest to highest, if their words give the order."""
    words = [answer_words(answer) for answer in answers]
    rankings: list[list] = [[steps.get(word) for word in words] for steps in _SCALES]
    # "No, not rude at all" and "Yes, very rude" are degrees too.
    rankings.append(_degrees([re.sub(r"^(?:yes|no) (?=\w+ )|(?<!not) at all$", "", word) for word in words]))
    rankings.append([_frequency(plain_words(answer)) for answer in answers])
    if len({unit for word in words for unit in _UNIT.findall(word)}) < 2:  # 2 weeks is below 1 month
        rankings.append([_bracket(answer) for answer in answers])
    for ranks in rankings:
        if None not in ranks and len(set(ranks)) == len(ranks):
            return sorted(range(len(ranks)), key=ranks.__getitem__)
    return None


def _degrees(answers: Sequence[str]) -> list[int | None]:
    """Degrees of one quality ("not very safe", "very safe"), or of two that are each other's opposite."""
    if len(answers) < 3:
        return [None]
    graded = [answer for answer in answers if not _NEUTRAL.match(answer)]
    quality = {answer: " ".join(_DEGREE.sub("", answer).split()) for answer in graded}
    degree = {answer: _DEGREES[match[1] if (match := _DEGREE.search(answer)) else ""] for answer in graded}
    poles = sorted(set(quality.values()), key=lambda pole: (not _NEGATIVE.match(pole), pole))
    if len(poles) == 1 and len(graded) == len(answers):
        return [degree[answer] for answer in answers]
    steps = [{degree[answer] for answer in graded if quality[answer] == pole} for pole in poles]
    if len(poles) == 2 and _are_opposites(poles, steps):
        signs = {answer: -1 if quality[answer] == poles[0] else 1 for answer in graded}
        return [signs[answer] * (degree[answer] + 1) if answer in signs else 0 for answer in answers]
    return [None]


def _are_opposites(poles: Sequence[str], steps: Sequence[set[int]]) -> bool:
    """`steps` are the degrees that each pole comes in. A lone answer in other words may be off the scale."""
    first, second = poles
    if f" {first} " in f" {second} " or f" {second} " in f" {first} ":  # "wrong" and "seriously wrong"
        return False
    return bool(first.endswith(second) or (len(steps[0]) == len(steps[1]) and steps[0] & steps[1]))


def _frequency(words: str) -> tuple[float, int] | None:
    """Times a day, for "never", "less than once a month" or "2-3 times a week"."""
    if words == "never":
        return 0.0, 0
    if not (match := _FREQUENCY.fullmatch(words)):
        return None
    times = _TIMES.get(match["times"]) or int(match["number"])
    return times / _DAYS[match["unit"]], bool(match["more"]) - bool(match["less"])


def _bracket(answer: str) -> tuple[float | None, int] | None:
    """Where a bracket such as "under 18", "18-24" or "65+" lies."""
    if answer.lower() == "none":
        return 0.0, -1
    match = _BRACKET.fullmatch(answer.lower())
    # "1. Married" is a numbered answer, "2A" a code and "1,3" two choices: none is an amount.
    if not match or re.match(r"[.:)=,;]|[a-jl-z]|\s*-\s*[a-z]", match["rest"]):
        return None
    ends_there = match["below"] or _RANGE_START.search(answer.lower())
    return _amount(answer), bool(match["above"]) - bool(ends_there)


def _amount(label: str) -> float | None:
    """The first that it names. Of a range it is the end, which has the unit in "10 to under $20,000"."""
    match = re.search(_AMOUNT, _RANGE_START.sub("", label.lower(), count=1))
    return match and float(re.sub(r"[,. ](?=\d{3}\b)", "", match[1])) * _MULTIPLES[match[2].strip()[:1]]


def is_labelled_scale(codes: Sequence[float], labels: Sequence[str]) -> bool:
    """Whether labelled codes, in their own order, are steps. `labels` has "" for a code without one."""
    words = [re.sub(r"^\d+$", "", answer_words(label)) for label in labels]
    if len(codes) < 3 or not (labels[0] and labels[-1]):
        return False
    if _UNDIRECTED.search(words[-1]) or TO_THE_INTERVIEWER.search(words[-1]) or THE_REST.match(words[-1]):
        return False
    is_even = len({high - low for low, high in pairwise(codes)}) == 1
    # Only the ends, and perhaps the middle, are in words.
    if is_even and sum(map(bool, words[1:-1])) <= (len(codes) > 4):
        return True
    graded = [bool(_GRADED.search(word)) for word in words]
    is_graded = sum(graded) > len(codes) / 2 and (graded[0] or graded[1]) and graded[-1]
    return (is_even and is_graded) or _amounts_rise(codes, labels)


def _amounts_rise(codes: Sequence[float], labels: Sequence[str]) -> bool:
    """Brackets: every inner label names an amount, and not merely its own code as "Region 4" does."""
    named = [_amount(re.sub(r"^\(?\d+[.:)](?!\d)", "", label)) for label in labels]
    amounts = [amount for amount in named if amount is not None]
    steps = {(high > low) - (high < low) for low, high in pairwise(amounts)} - {0}
    is_varied = len(set(amounts)) >= max(len(codes) - 2, 2)
    return None not in named[1:-1] and is_varied and len(steps) == 1 and named != list(codes)
