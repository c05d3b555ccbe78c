"""Games and results as text, HTML and pandas tables."""
