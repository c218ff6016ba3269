from tests.support import ROOT, launch


def test_the_options_page_is_current():
    printed = launch(None, "scripts/options_reference.py").stdout
    assert printed == (ROOT / "docs/options.md").read_text(), "run `make docs`"
