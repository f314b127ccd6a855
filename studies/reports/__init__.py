"""Results as people read them: sentences, tables and self-contained pages.

A report is a module here and a template of the same name in `templates/`. The module works out the figures,
and the template lays them out. To add one, copy the smallest pair, `levels.py` and `templates/levels.html`:

1. In the module, make each `pages.Table` and `charts.Chart`, and hand them to `pages.write_page` by name.
2. In the template, extend `shared/page.html`, and place them with the macros of `shared/parts.html`.
3. In `cli/`, give the command a `--report FILE.html`, and call `check_output` on it before any long work.

Write no HTML in Python. The templates escape every value, so a station's name can never become markup.
"""
