"""Results in a notebook or a paper: Plotly figures, pandas tables, images and LaTeX."""
