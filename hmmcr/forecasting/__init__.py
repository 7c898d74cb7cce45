"""Running a fitted population on past its catalogue, under scenarios.

Start at `future_numbers.py`, which holds `forecast` and calls the rest:

- `longer_fit.py` lays the fit over the years of the forecast.
- `stand_in_years.py` lets past years stand in where the fit gives a rate no future.
- `scenario_changes.py` reads the scenarios, and `future_rates.py` gives the rates under each.
- `normal_draws.py` draws the parameters from a fit, and `yearly_steps.py` moves whole animals on.
- `forecast_cautions.py` warns where a forecast rests on weak ground.
"""
