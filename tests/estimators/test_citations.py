import re

from estimators import registered
from estimators.citations import WORKS, cited_in
from studies.output.wording import references


def test_a_short_form_finds_its_own_record_and_no_other():
    assert [cited_in(work.short) for work in WORKS] == [[work] for work in WORKS]


def test_stored_text_becomes_a_list_of_references():
    stored = ["our rule", "SEDAR practice, after Hewitt and Hoenig (2005)", "SEDAR102-RW-01"]
    assert references([*stored, "Hewitt and Hoenig (2005)"]) == [
        "Hewitt and Hoenig (2005). Comparison of two approaches for estimating natural mortality "
        "based on longevity. Fishery Bulletin 103: 433-437.",
        "our rule",
        "SEDAR102-RW-01. Alhale et al. (2025). Revised estimates of natural mortality for Atlantic "
        "menhaden.",
    ]


def test_a_citation_of_several_works_loses_none_in_the_references():
    for citation in {member.citation for member in registered().values()}:
        listed = " ".join(references([citation]))
        for work in re.findall(r"[A-Z][\w-]+(?: et al\.)? \(\d{4}\)", citation):
            assert work in listed
