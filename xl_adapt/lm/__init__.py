"""Back-off n-gram models: the store, ARPA, KenLM and Kneser-Ney training."""
