"""Local projections, their Gaussian-basis fits, and SVARs estimated by projections."""
