from vbmi_cli.analysis.estimators.mixed import fit_mixed as fit_mixed
