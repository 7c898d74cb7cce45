"""Fitting one model to one catalogue, and the fit that results.

Start at `maximum_likelihood.py`, which makes a fit, and `fitted_model.py`, which holds the class `Fit`.

- What a fit is asked for: `arguments.py`, `fit_options.py`, `settings.py`.
- Steps of making it: `prior_years.py`, `objective_parts.py`, and last `fit_finishing.py`. `quick_refit.py` is a short
  way through them.
- Its warnings: `cautions.py`, `mother_links.py`, `short_intervals.py`.
- Showing and keeping it: `fit_summaries.py`, `saved_fits.py`, `netcdf.py`, and `migration.py` for earlier formats.
"""
