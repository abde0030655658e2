"""Whether a value's wording says that it is no answer, in English and in a few other languages."""

import re
import unicodedata
from functools import lru_cache

from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE


def whole_words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


# These may stand anywhere in a label, since no answer is worded so.
_ERROR = whole_words(
    r"(?:answered|selected|ticked|marked|checked|asked|skipped|coded|recorded|missed|missing) in error"
    r"|(?:interviewer|technical|coding|data entry|routing|programming) error"
)
_NOT_ASKED_ANYWHERE = whole_words(
    r"not? applicable(?! at all)|inap|inapplicable|(?:logical|legitimate|legal|valid) skip|niu"
    r"|out of universe|not (?:in universe|asked|administered)|^na (?:\w+ )?(?:form|version|ballot|split|wave)"
)
_NO_ANSWER_ANYWHERE = whole_words(r"non ?response|not (?:answered|ascertained|stated|reported(?! to))")
_YES_OR_NO = whole_words(r"yes|no")  # a label that opens so is an answer, as "No, not reported" is
# These must be a whole phrase of the label: "Don't know where to go" is an answer.
_NOT_ASKED = whole_words(
    r"n a|iap|does(?: not|nt) apply(?: to \w+)?|skip(?:ped)?|suppressed.*|no (?:se )?aplica|no procede"
    r"|no corresponde|nao (?:se )?aplica(?:vel)?|non (?:concerne|applicable|demande.*)|sans objet|tnz"
)
_TO_ANSWER = r"(?:answer|say|tell|rate|choose|decide|determine|judge|remember|recall)"
_WILL_NOT_SAY = (
    r"(?:i |r |respondent )?(?:refus(?:e[ds]?|al)?(?: to \w+)?|decline[ds](?: to \w+)?|decline to \w+"
    r"|(?:prefers?|would rather|rather) not(?: to)? \w+"
    rf"|(?:cant|can ?not|could ?no?t|unable to|(?:do|does|did) ?no?t (?:want|wish) to) {_TO_ANSWER}"
    rf"|(?:do|does) ?no?t (?:know|remember|recall)(?: not sure| the answer)?"
    rf"|(?:do|does) ?no?t know (?:enough (?:about|to {_TO_ANSWER})|(?:where|how) to (?:rate|place|answer)).*"
    r"|(?:do|does|did) ?no?t understand(?: the| this)? question)|dk(?: rf| na| ref)?"
    r"|no (?:lo )?(?:sabe|se|contesta|responde)|prefier[eo] no \w+|ns n[cr]"
    r"|nao (?:sabe|sei|respondeu?)|prefiro nao \w+|non (?:lo )?(?:sa|so|risponde)|preferisco non \w+"
    r"|(?:je )?ne sai[st]? pas|nsp|nvpr|(?:a )?refuse?(?: de repondre)?|(?:je )?prefere ne pas \w+"
    r"|(?:ich )?weiss (?:es |ich )?nicht|verweigert|(?:ik )?weet (?:het |ik )?niet"
)
_REFUSAL = whole_words(rf"(?:{_WILL_NOT_SAY})(?: (?:ou |o |oder |of )?(?:{_WILL_NOT_SAY}))?")
_NO_ANSWER = whole_words(
    r"(?:system |item |data )?missing(?: data| values?)?|no (?:valid )?(?:answer|response)|omitted|left blank"
    r"|unknown|(?:interview )?break ?off|invalid (?:answer|response|skip)"
    r"|sin (?:dato|respuesta)|sans reponse|non reponse|manquant|keine angabe"
)
TO_THE_INTERVIEWER = whole_words(
    r"vol|volunteered|spontaneous|(?:do not|dont) read(?: out)?|no leer|web blank"
)
_EXPORTED_NULLS = ("#n/a", "#null!", "<na>", "null")


@lru_cache(maxsize=4096)
def label_meaning(text: str) -> int | None:
    """MISSING or NOT_APPLICABLE, if a label's words say so."""
    words = answer_words(text)
    if text.casefold() in _EXPORTED_NULLS or _ERROR.search(words):
        return MISSING
    for phrase in (words, leading_phrase(text)):
        if _NOT_ASKED.fullmatch(phrase):
            return NOT_APPLICABLE
        if _REFUSAL.fullmatch(phrase) or _NO_ANSWER.fullmatch(phrase):
            return MISSING
    if _YES_OR_NO.fullmatch(leading_phrase(text)):
        return None
    if _NOT_ASKED_ANYWHERE.search(words):
        return NOT_APPLICABLE
    return MISSING if _NO_ANSWER_ANYWHERE.search(words) else None


def is_refusal(text: str) -> bool:
    """A refusal or a "don't know", which shows that the question was asked."""
    return bool(_REFUSAL.fullmatch(leading_phrase(text)))


@lru_cache(maxsize=4096)
def plain_words(text: str) -> str:
    """Lower-case words without accents: `childID_2` gives "child id 2", and "Don't" gives "dont"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=\w)['\u2019`?](?=\w)", "", text))
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text))


def answer_words(text: str) -> str:
    """The words of an answer or value label, without the code that often leads it, as in "9. Refused"."""
    return re.sub(r"^\d+ (?:0+ )?", "", plain_words(text))


def leading_phrase(text: str) -> str:
    """A label's words up to its first qualifier: "(VOL.) Refused - income" gives "refused"."""
    parts = re.split(r"[/\\;,:()\[\]]|\. |\s[-\u2013]+\s|--|\s(?i:or)\s|^(?i:unknown)-", text)
    phrases = (TO_THE_INTERVIEWER.sub("", answer_words(part)).strip() for part in parts)
    return next((phrase for phrase in phrases if phrase and not phrase.isdigit()), "")
