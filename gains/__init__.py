"""Battery parameters, LPV embeddings, vertex synthesis, certificates and gain tables."""
