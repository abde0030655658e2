from vbmi_cli.analysis.estimators.means import estimate_means as estimate_means
