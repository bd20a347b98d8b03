"""Training, tuning, rescoring and the model folder."""
