from vbmi_cli.analysis.estimators.glm import fit_glm as fit_glm
