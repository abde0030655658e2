import pytest

from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE
from vbmi_cli.survey.label_meanings import label_meaning


@pytest.mark.parametrize(
    ("label", "state"),
    [
        ("DK/NA", MISSING),
        ("(VOL.) Don't know/Refused", MISSING),
        ("-9. Refused - income", MISSING),
        ("Weiß nicht", MISSING),
        ("No sabe / No contesta", MISSING),
        ("A refusé de répondre", MISSING),
        ("Je ne sais pas", MISSING),
        ("No lo sé", MISSING),
        ("Prefiero no contestar", MISSING),
        ("Não sei", MISSING),
        ("Ich weiß es nicht", MISSING),
        ("No se justifica", None),
        ("Omitted or invalid", MISSING),
        ("Inap. (no partner)", NOT_APPLICABLE),
        ("Does not apply: never worked", NOT_APPLICABLE),
        ("Not asked in this country", NOT_APPLICABLE),
        ("Does not apply at all", None),
        ("Don't know where to go", None),
        ("Refused treatment", None),
        ("No/Don't know", None),
        ("NO, NOT REPORTED", None),
        ("Not reported to the police", None),
        ("Not reported", MISSING),
        ("7. NA: Version A", NOT_APPLICABLE),
        ("NA", None),
        ("Unknown-refused", MISSING),
        ("Unknown--don't know", MISSING),
        ("Unknown assailant", None),
        ("Several boxes ticked in error", MISSING),
        ("Not asked in error", MISSING),
        ("Trial and error", None),
        ("888. Don't know where to rate", MISSING),
        ("Can't determine", MISSING),
        ("Can't choose", MISSING),
        ("Can't afford it", None),
        ("Could not tell / could not see", MISSING),
        ("Do not understand question / democracy", MISSING),
        ("Do not understand English", None),
        ("I don't wish to answer", MISSING),
        ("7. R Refuses to Choose", MISSING),
        ("NSP ou NVPR", MISSING),
        ("No sabe o no contesta", MISSING),
        ("Ne sait pas où aller", None),
        ("Decline", None),
    ],
)
def test_meaning_of_a_label(label, state):
    assert label_meaning(label) == state
