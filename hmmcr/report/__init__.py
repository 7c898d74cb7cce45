"""What is written for a reader: the HTML report, its tables, and a model in words.

Start at `page.py`, which fills `templates/` with a section for each fit (`fit_sections.py`). That gathers the sentences
of `opening.py`, `report_tables.py`, `report_figures.py`, `standard_tests.py`, the look-up of `animal_lookup.py` and
`fit_recipe.py`. `outline.py` and `variant_view.py` describe a model for `hmmcr show`; `tidy.py` turns arrays into rows
and JSON.
"""
