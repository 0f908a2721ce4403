"""The scripts that find the fitted numbers again; see docs/fitting.md."""
