"""The multivertex finder: filter, clustering, vetting, ranking and fit, on tables of float32."""
