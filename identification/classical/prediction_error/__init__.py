"""The prediction-error methods: `ls`, `ml`, `gls`, `oe`, `bj`, `correlation` and `process`."""
