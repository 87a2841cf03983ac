"""Results, diagnostics and plots."""
