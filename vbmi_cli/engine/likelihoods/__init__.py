"""The likelihoods, a module each. `model.Likelihood` says what one provides."""

from vbmi_cli.engine.likelihoods.cumulative import Cumulative
from vbmi_cli.engine.likelihoods.linear import Linear
from vbmi_cli.engine.likelihoods.multinomial import Multinomial
from vbmi_cli.engine.model import Likelihood

LIKELIHOODS: dict[str, Likelihood] = {
    "linear": Linear(),
    "cumulative": Cumulative(),
    "multinomial": Multinomial(),
}
