"""Data preparation for each recipe. ``run.sh`` starts them."""
