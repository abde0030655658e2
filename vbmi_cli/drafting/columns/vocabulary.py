"""What names and labels say about a column, in English and in a few other languages.

Words are only a first opinion. Where they say nothing, the values decide.
"""

import re

from vbmi_cli.survey.label_meanings import whole_words

OTHER_OR_NONE = whole_words(
    r"others?|none|no one|nothing|never|else|otr[oa]s?|ningun[oa]?|outr[oa]s?|nenhuma?|autres?|aucune?"
    r"|andere\w*|sonstige\w*|keine\w*|altro"
    r"|^(?:i|we|there)"  # a sentence in the respondent's voice, such as "I don't watch TV"
)
# An answer among the others, as a step of a scale or a blank ballot is, and none where it is coded apart.
UNSURE = whole_words(r"(?:im |i am )?(?:not sure|unsure|undecided)|no opinion|blank")
THE_REST = whole_words(
    r"(?:in |all |any |some )*others?|otr[oa]s?|outr[oa]s?|autres?|andere\w*|sonstige\w*|altro"
)
NOTHING = whole_words(
    r"none|nothing|never|zero(?: \w+)?|no \w+|nada|ningun[oa]?|nenhuma?|aucune?|keine?( \w+)?"
)
NUMBER_WORDS: dict[float, str] = dict(
    enumerate(["two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"], 2)
)

IDENTIFIER = re.compile(
    r"\b(?:(?:[^\W\daeiouy]{2}|case|pers(?:on)?|resp)?id|uuid"
    r"|identifi(?:er|cation|cador|ant)|[a-z]?key(?= \|)|serial)\b"
    r"|\b(?:sequence|case|record|respondent) (?:number|no)\b"
    # The whole of a short name or label: "Time to first feed - number" is an amount.
    r"|(?:^|\| )(?:\w+ ){0,2}(?<!of )(?:number|interviewer|cluster)(?: \| )?$"
)
CLASSIFICATION = whole_words(r"zip(?:code)?|post(?:al)? ?code|plz|fips|isco|isic|naics|nace|icd")
# The whole of a label, but for whose it is: "Years in occupation" is an amount.
LIST_OF_CODES = re.compile(
    r"\| (?:\w+ )?(?:occupation|ocupacion|industry|country of birth|region|province|division|district)"
    r"(?: when .*)?$"
)
CODE = re.compile(r"\b(?:codes?|codigo(?: \w+)?)$")  # the end of a label
WEIGHT = re.compile(r"weight|wgt|wght|gewicht|\b[a-z]?wt|wt\b|\bpw\b|\b(?:peso|poids|pond)")
SAMPLING_WEIGHT = whole_words(
    r"(?:per|hh|rep|fin|final|samp|svy|tot|fnl|[psd])(?:weight|wgt|wt)[a-z]?|pondera\w+|pondere|fexp"
    r"|factor(?: de)? expansion|expansion factor|hochrechnungsfaktor|gewichtung\w*"
)
SAMPLING = whole_words(
    r"sampl\w+|survey|design|final|replicate|interview|person|household|analysis|raked|stratification"
    r"|supplement|weighting|weights|muestral|amostral|sondage"
)
BODY = whole_words(r"kgs?|kilo\w*|lbs?|pounds?|ounces?|oz|grams?|g|birth\w*|body|baby|height|lose|loss|gain")
STRATUM = re.compile(r"strat(?:u?m|a|ification)\b|\b[a-z]?strat[eo]?\b|(?:mv|var|v|st)stra?\b|\bjkc?zone\b")
PSU = re.compile(
    r"psum?\b|(?:primary sampling|variance) unit|\b(?:upm|ump|upa|conglomerado|grappe|varunit|jkc?rep)\b"
)
COUNT = whole_words(
    r"number of|how many|count|num|n(?= [a-z]{3})|times|[cq]uant[oa]s|numero de|combien|anzahl"
)
RESPONSE_FLAG = whole_words(
    r"miss|missing|isna|na|flag|imputed|observed|responded|nonresponse|(?:if|imp|fl)$"
)
