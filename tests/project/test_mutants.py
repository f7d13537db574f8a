"""`make mutants` is too slow for every change, so this keeps its list in step with the code."""

import pytest

from tests.project.mutants import MUTANTS, ROOT


@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant.mistake)
def test_a_mutant_changes_one_place(mutant):
    assert (ROOT / "epicli" / mutant.file).read_text("utf-8").count(mutant.right) == 1
    assert (ROOT / "tests" / mutant.tests).exists()
