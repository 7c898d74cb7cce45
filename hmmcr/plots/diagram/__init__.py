"""A model's life cycle as boxes and arrows.

Start at `life_cycle_drawing.py`. It asks `boxes_and_arrows.py` what there is to draw, `box_placement.py` where the
boxes go, and `arrow_routes.py` where the arrows and their labels go.
"""
